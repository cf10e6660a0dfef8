ARG BASE=python:3.12-slim
FROM ${BASE}
# The caches go where any user may write, so that the image runs under any user id.
ENV NUMBA_CACHE_DIR=/var/cache/framemend/numba MPLCONFIGDIR=/var/cache/framemend/matplotlib \
    PYTHONUNBUFFERED=1 PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore

# The dependencies come first, so that a change to the source leaves them installed.
COPY pyproject.toml containers/requirements.py /src/
RUN python /src/requirements.py /src/pyproject.toml > /src/requirements.txt \
    && pip install --quiet --requirement /src/requirements.txt && useradd --uid 1000 framemend

COPY . /src
RUN pip install --quiet --no-deps --no-build-isolation /src && rm -r /src/build
# A step of its own: a layer rounds the files' times, by which numba knows that its cache is good.
RUN python -m framemend.runs.kernels && chmod -R a+rwX /var/cache/framemend

USER framemend
WORKDIR /data
ENTRYPOINT ["framemend"]
