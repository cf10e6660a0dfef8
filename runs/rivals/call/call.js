// Both ends of one WebRTC call. chromium.py feeds it frames and takes the decoded ones, over a
// WebSocket. The sender's only remote candidate is the router, and the receiver has none.

const socket = new WebSocket(new URL("socket", location.href.replace(/^http/, "ws")));
socket.binaryType = "arraybuffer";
const tell = (news) => socket.send(JSON.stringify(news));
const fail = (error) => tell({ error: String(error?.message ?? error) });
const BEFORE = 1e6; // added to a frame's number, since timestamps cannot be negative
let terms, camera, sender, receiver, answer;

const microseconds = (frame) => Math.round((frame + BEFORE) * terms.frame_s * 1e6);
const bare = (sdp) => sdp.replace(/^a=(candidate|end-of-candidates).*\r\n/gm, "");

socket.onmessage = ({ data }) => {
  if (typeof data !== "string") return capture(data);
  const order = JSON.parse(data);
  (order.router ? connect(order.router) : order.stats ? report() : offer(order)).catch(fail);
};

function capture(data) {
  const frame = new VideoFrame(new Uint8Array(data, 4), {
    format: "I420",
    codedWidth: terms.width,
    codedHeight: terms.height,
    timestamp: microseconds(new DataView(data).getInt32(0)),
  });
  camera.write(frame).catch(fail);
}

async function offer(order) {
  terms = order;
  // Only a page that has been granted a camera gets loopback candidates.
  (await navigator.mediaDevices.getUserMedia({ video: true })).getTracks()[0].stop();
  const track = new MediaStreamTrackGenerator({ kind: "video" });
  camera = track.writable.getWriter();
  sender = new RTCPeerConnection({ encodedInsertableStreams: true });
  receiver = new RTCPeerConnection();
  receiver.ontrack = ({ track }) => watch(track).catch(fail);
  receiver.onicecandidate = ({ candidate }) => {
    if (candidate?.protocol === "udp" && candidate.address === terms.host) {
      tell({ port: candidate.port });
    }
  };
  sender.onconnectionstatechange = () => tell({ state: sender.connectionState });

  const transceiver = sender.addTransceiver(track, {
    direction: "sendonly",
    sendEncodings: [{ maxBitrate: terms.kbps * 1000, maxFramerate: Math.max(60, 2 / terms.frame_s) }],
  });
  transceiver.setCodecPreferences(codecs());
  const { readable, writable } = transceiver.sender.createEncodedStreams();
  readable.pipeThrough(new TransformStream({ transform: note })).pipeTo(writable).catch(fail);

  await sender.setLocalDescription();
  await receiver.setRemoteDescription({ type: "offer", sdp: bare(sender.localDescription.sdp) });
  await receiver.setLocalDescription();
  answer = withRates(bare(receiver.localDescription.sdp));
}

// The codec that was asked for, and the means of repair that Chromium offers.
function codecs() {
  const all = RTCRtpSender.getCapabilities("video").codecs;
  const wanted = all.find(
    ({ mimeType, sdpFmtpLine = "" }) =>
      mimeType.toLowerCase() === `video/${terms.codec}` && !/packetization-mode=0/.test(sdpFmtpLine),
  );
  if (!wanted) throw new Error(`this Chromium has no ${terms.codec} encoder`);
  const repair = all.filter(({ mimeType }) => /\/(rtx|red|ulpfec|flexfec-03)$/.test(mimeType));
  const hasFlexfec = repair.some(({ mimeType }) => mimeType.endsWith("flexfec-03"));
  if (terms.flexfec && !hasFlexfec) throw new Error("this Chromium has no FlexFEC; set rival.tuning=no-wait");
  return [wanted, ...repair.filter(({ mimeType }) => terms.flexfec || !mimeType.endsWith("flexfec-03"))];
}

function withRates(sdp) {
  const type = sdp.match(/^m=video \S+ \S+ (\d+)/m)[1];
  const rates = Object.entries(terms.rates).map(([name, kbps]) => `x-google-${name}-bitrate=${kbps}`);
  const fmtp = new RegExp(`^a=fmtp:${type} .*`, "m");
  if (fmtp.test(sdp)) return sdp.replace(fmtp, (line) => [line, ...rates].join(";"));
  return `${sdp}a=fmtp:${type} ${rates.join(";")}\r\n`;
}

async function connect(port) {
  await sender.setRemoteDescription({ type: "answer", sdp: answer });
  const [out] = sender.getSenders();
  for (const degradationPreference of terms.degradation) {
    await out.setParameters({ ...out.getParameters(), degradationPreference }).catch(() => {});
  }
  const candidate = `candidate:1 1 udp 2122260223 ${terms.host} ${port} typ host`;
  await sender.addIceCandidate({ candidate, sdpMLineIndex: 0 });
}

function note(coded, onward) {
  tell({ coded: coded.getMetadata().rtpTimestamp });
  socket.send(coded.data);
  onward.enqueue(coded);
}

async function watch(track) {
  const frames = new MediaStreamTrackProcessor({ track, maxBufferSize: 100 }).readable.getReader();
  for (let next; !(next = await frames.read()).done; next.value.close()) {
    const picture = next.value;
    const played = picture.metadata?.().rtpTimestamp;
    if (played === undefined) throw new Error("this Chromium is too old to say what it played");
    const samples = new Uint8Array(picture.allocationSize());
    await picture.copyTo(samples);
    const { width, height } = picture.visibleRect;
    tell({ played, width, height, format: picture.format });
    socket.send(samples);
  }
}

async function report() {
  const all = [...(await sender.getStats()).values(), ...(await receiver.getStats()).values()];
  const of = (type) => all.find((each) => each.type === type) ?? {};
  tell({ stats: { ...of("inbound-rtp"), ...of("outbound-rtp") } });
}

socket.onopen = () => tell({ ready: true });
