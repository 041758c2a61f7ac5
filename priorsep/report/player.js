"use strict";
// A page that is opened from disk may not read the stems' samples, so Web Audio cannot mix them.
// Each stem has an <audio> element instead, and all of them are kept at the first one's time.
const DRIFT = 0.03; // Seconds by which stems may part before they are started together again.
const INAUDIBLE = 1e-7; // Chromium moves a muted element to another clock, some 40 ms apart.
const SKIP = 5; // Seconds for an arrow key.

const byId = (id) => document.getElementById(id);
const seconds = Number(document.querySelector("main").dataset.seconds);
const stems = [...document.querySelectorAll("audio")].map((audio) => {
  const row = audio.closest("section");
  const [mute, solo, level, shown] = [".mute", ".solo", ".level", "output"].map((selector) =>
    row.querySelector(selector),
  );
  return { audio, row, mute, solo, level, shown };
});
const shownSounds = () => stems.filter((stem) => !stem.row.hidden).map((stem) => stem.audio);
let sounds = shownSounds();
const isOn = (button) => button.getAttribute("aria-pressed") === "true";
const now = () => sounds[0].currentTime;
let playing = false;
let alignedAt = 0;

function draw() {
  const tenths = Math.round(10 * Math.min(now(), seconds));
  const rest = ((tenths % 600) / 10).toFixed(1).padStart(4, "0");
  byId("time").textContent = `${Math.floor(tenths / 600)}:${rest}`;
  byId("cursor").style.left = `${100 * Math.min(1, now() / seconds)}%`;
  const label = playing ? "Pause" : "Play";
  if (byId("play").textContent !== label) byId("play").textContent = label;
}

function startWhenReady() {
  const isReady = (audio) => !audio.seeking && audio.readyState >= audio.HAVE_CURRENT_DATA;
  if (!playing || !sounds.every(isReady) || sounds.some((audio) => audio.ended)) return;
  alignedAt = performance.now();
  for (const audio of sounds) {
    // A later move interrupts this start, and makes its own.
    audio.play().catch((error) => error.name === "AbortError" || fail(audio));
  }
}

function moveTo(time) {
  if (time >= seconds) playing = false;
  for (const audio of sounds) {
    audio.pause();
    audio.currentTime = Math.max(0, Math.min(time, seconds));
  }
  draw();
  startWhenReady();
}

function toggle() {
  playing = !playing && byId("problem").hidden;
  moveTo(playing && (sounds[0].ended || now() >= seconds) ? 0 : now());
}

function keepTogether() {
  const times = sounds.map((audio) => audio.currentTime);
  const hasSettled = !sounds[0].paused && performance.now() - alignedAt > 1000;
  if (playing && hasSettled && Math.max(...times) - Math.min(...times) > DRIFT) moveTo(now());
}

function mix() {
  const anySolo = stems.some((stem) => !stem.row.hidden && isOn(stem.solo));
  for (const { audio, row, mute, solo, level, shown } of stems) {
    const isSilent = isOn(mute) || (anySolo && !isOn(solo));
    audio.volume = isSilent ? INAUDIBLE : 10 ** (level.value / 20);
    shown.textContent = `${level.value.replace("-", "−")} dB`;
    row.classList.toggle("silent", isSilent);
  }
}

// The new draw goes on at the same time and with the same mix, so that the two can be compared.
function chooseDraw(number) {
  const time = now();
  const before = stems.filter((stem) => !stem.row.hidden);
  const after = stems.filter((stem) => stem.row.dataset.draw === number);
  for (const [index, { audio, row, mute, solo, level }] of before.entries()) {
    audio.pause();
    row.hidden = true;
    after[index].row.hidden = false;
    after[index].mute.setAttribute("aria-pressed", isOn(mute));
    after[index].solo.setAttribute("aria-pressed", isOn(solo));
    after[index].level.value = level.value;
  }
  sounds = shownSounds();
  mix();
  moveTo(time);
}

function fail(audio) {
  const name = audio.closest("section").querySelector("h2").textContent;
  byId("problem").textContent = `Cannot play ${name}. Keep this page in the folder of its stems.`;
  byId("problem").hidden = false;
  playing = false;
  moveTo(now());
}

for (const { audio, mute, solo, level } of stems) {
  for (const button of [mute, solo]) {
    button.addEventListener("click", (event) => {
      button.setAttribute("aria-pressed", !isOn(button));
      if (event.detail) button.blur(); // After a click of the mouse, Space still plays.
      mix();
    });
  }
  level.addEventListener("input", mix);
  audio.addEventListener("timeupdate", keepTogether);
  audio.addEventListener("seeked", startWhenReady);
  audio.addEventListener("canplay", startWhenReady);
  audio.addEventListener("ended", () => {
    playing = false;
    draw();
  });
  audio.addEventListener("error", () => fail(audio));
  if (audio.error) fail(audio);
}
byId("draw")?.addEventListener("change", (event) => chooseDraw(event.target.value));
byId("play").addEventListener("click", toggle);
for (const picture of document.querySelectorAll(".picture")) {
  picture.addEventListener("click", (event) => {
    const box = picture.getBoundingClientRect();
    moveTo((seconds * (event.clientX - box.left)) / box.width);
  });
}
document.addEventListener("keydown", (event) => {
  const skip = { ArrowLeft: -SKIP, ArrowRight: SKIP }[event.key];
  if (event.altKey || event.ctrlKey || event.metaKey) return;
  if (event.key === " " && !event.target.matches("button, select")) toggle();
  else if (skip && !event.target.matches("input, select")) moveTo(now() + skip);
  else return;
  event.preventDefault();
});
(function animate() {
  if (playing) draw();
  requestAnimationFrame(animate);
})();
