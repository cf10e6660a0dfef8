// The viewer's own pictures: a camera, sent as JPEGs over a WebSocket, or a clip.

const WIDTH = 640;
const FRAME_MS = 1000 / 30;
const QUALITY = 0.92;
const MAX_UNANSWERED = 2;
const REFUSALS = {
  NotAllowedError: "The browser was not allowed to use the camera.",
  NotFoundError: "There is no camera.",
  NotReadableError: "Another program is using the camera.",
};

export function offerCamera(button, complain) {
  let socket = null;
  button.onclick = async () => {
    if (socket) return socket.close();
    if (!navigator.mediaDevices) return complain("A browser lends its camera only to a page on localhost or HTTPS.");
    button.disabled = true;
    try {
      const stream = await navigator.mediaDevices.getUserMedia({ video: { width: WIDTH, height: 360, frameRate: 30 } });
      socket = await film(stream, complain);
      socket.addEventListener("close", () => ([socket, button.ariaPressed] = [null, false]));
      button.ariaPressed = true;
      complain("");
    } catch (error) {
      complain(REFUSALS[error.name] ?? `The camera failed: ${error.message}`);
    }
    button.disabled = false;
  };
}

async function film(stream, complain) {
  const video = Object.assign(document.createElement("video"), { srcObject: stream, muted: true, playsInline: true });
  await video.play();
  const scale = Math.min(1, WIDTH / Math.max(video.videoWidth, video.videoHeight));
  const [width, height] = [video.videoWidth, video.videoHeight].map((side) => 2 * Math.round((side * scale) / 2));
  const canvas = new OffscreenCanvas(width, height);
  const pen = canvas.getContext("2d", { willReadFrequently: true });
  const socket = new WebSocket(`${location.origin.replace("http", "ws")}/camera`);
  let unanswered = 0;
  const timer = setInterval(async () => {
    if (socket.readyState !== WebSocket.OPEN || unanswered >= MAX_UNANSWERED) return;
    unanswered += 1;
    pen.drawImage(video, 0, 0, width, height);
    const jpeg = await canvas.convertToBlob({ type: "image/jpeg", quality: QUALITY });
    if (socket.readyState === WebSocket.OPEN) socket.send(jpeg);
  }, FRAME_MS);
  socket.onmessage = ({ data }) => (data ? complain(data) : (unanswered -= 1));
  socket.onclose = () => {
    clearInterval(timer);
    stream.getTracks().forEach((track) => track.stop());
  };
  stream.getVideoTracks()[0].onended = () => socket.close();
  return socket;
}

export function offerClip(button, input, maxBytes, send, complain) {
  const label = button.textContent;
  async function use(file) {
    if (!file) return;
    if (file.size > maxBytes) return complain(`${file.name} is over the limit of ${maxBytes / 1e6} MB.`);
    [button.disabled, button.textContent] = [true, "Loading…"];
    await send(`clip?name=${encodeURIComponent(file.name)}`, file);
    [button.disabled, button.textContent, input.value] = [false, label, ""];
  }
  button.onclick = () => input.click();
  input.onchange = () => use(input.files[0]);
  for (const kind of ["dragover", "dragleave", "drop"]) {
    addEventListener(kind, (event) => {
      event.preventDefault();
      document.body.classList.toggle("dropping", kind === "dragover");
      if (kind === "drop") use(event.dataTransfer.files[0]);
    });
  }
}
