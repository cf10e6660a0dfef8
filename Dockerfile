FROM python:3.12-slim AS build
COPY . /src
RUN pip wheel --no-cache-dir --no-deps --wheel-dir /wheel /src

FROM python:3.12-slim
COPY --from=build /wheel /wheel
RUN pip install --no-cache-dir /wheel/*.whl && useradd --uid 1000 framemend
# The caches go where any user may write, so that the image runs under any user id.
ENV NUMBA_CACHE_DIR=/tmp/numba MPLCONFIGDIR=/tmp/matplotlib PYTHONUNBUFFERED=1
USER framemend
WORKDIR /data
ENTRYPOINT ["framemend"]
