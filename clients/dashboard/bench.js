// The Live page's sounds, pedal keys and scanner input. The server decides what each of them means.
(() => {
  // Each note is [frequency in Hz, duration in s]. The sounds differ in rhythm as well as in pitch.
  const SOUNDS = {
    go: [[880, 0.12]],
    counted: [[1320, 0.04]],
    change: [[660, 0.14], [880, 0.14], [660, 0.14], [880, 0.14]],
    wrong: [[196, 0.3], [147, 0.55]],
    passed: [[523, 0.1], [659, 0.1], [784, 0.25]],
  };
  // Function keys, because a scanner types every other kind.
  const KEYS = { F2: "discard", F8: "finish", F9: "next" };
  // No hand types this many keys, and Enter, with gaps this short.
  const SCAN_KEYS = 3;
  const SCAN_GAP_MS = 40;
  let burst = { keys: "", at: 0 };
  let audio = null;
  let freeAt = 0;

  const muted = () => localStorage.getItem("aliquot-muted") === "1";
  const showMuted = () => document.documentElement.classList.toggle("muted", muted());
  const dialogIsOpen = () => document.querySelector(".q-dialog") !== null;
  const isTyping = () => document.activeElement?.matches("input, textarea, [role=combobox]");
  // The field that takes what a scanner or a keypad types, if one is showing.
  const mainField = () => [...document.querySelectorAll(".main-field input")].find((e) => e.offsetParent);

  function play(name) {
    if (muted()) return;
    audio ??= new AudioContext();
    if (audio.state !== "running") {
      audio.resume();
      // A browser plays nothing before the first click or key. Such sounds must not all come later.
      if (!navigator.userActivation?.hasBeenActive) return;
    }
    let at = Math.max(audio.currentTime, freeAt);
    for (const [frequency, seconds] of SOUNDS[name]) {
      const tone = new OscillatorNode(audio, { frequency, type: name === "wrong" ? "sawtooth" : "triangle" });
      const volume = new GainNode(audio);
      volume.gain.setValueAtTime(0.3, at);
      volume.gain.setTargetAtTime(0, at + seconds - 0.02, 0.006);
      tone.connect(volume).connect(audio.destination);
      tone.start(at);
      tone.stop(at + seconds + 0.02);
      at += seconds + 0.03;
    }
    freeAt = at + 0.12;
  }

  function toggleSounds() {
    localStorage.setItem("aliquot-muted", muted() ? "0" : "1");
    showMuted();
    play("go");
  }

  function focusMainField(tries = 10) {
    const field = mainField();
    if (!field || dialogIsOpen()) {
      if (tries > 0) setTimeout(() => focusMainField(tries - 1), 100);
    } else if (!isTyping() || !document.activeElement.offsetParent) {
      field.focus({ preventScroll: true });
    }
  }

  // Quasar gives a list the focus back as its menu closes, so this waits for that.
  function leaveField() {
    setTimeout(() => mainField()?.focus({ preventScroll: true }));
  }

  // A scan that lands in the operator's name, or in what was done, is taken out of it and used as a scan.
  function redirectScan(event) {
    const keys = event.timeStamp - burst.at < SCAN_GAP_MS && !event.repeat ? burst.keys : "";
    if (event.key?.length === 1) burst = { keys: keys + event.key, at: event.timeStamp };
    const field = event.target;
    if (event.key !== "Enter" || keys.length < SCAN_KEYS || !field.matches(".job input, .adjust input")) return;
    const start = field.selectionStart - keys.length;
    if (field.value.slice(start, field.selectionStart) !== keys) return;
    if (field.value === keys && field.matches(".job input")) return; // an order's barcode, or a badge
    event.stopPropagation();
    field.setRangeText("", start, field.selectionStart);
    field.dispatchEvent(new Event("input", { bubbles: true }));
    leaveField();
    setTimeout(() => emitEvent("scan", keys)); // after the field's corrected value
  }

  document.addEventListener("keydown", redirectScan, true);
  document.addEventListener("keydown", (event) => {
    if (!document.querySelector(".stage") || event.ctrlKey || event.altKey || event.metaKey) return;
    if (event.key in KEYS) {
      event.preventDefault();
      if (!event.repeat && !dialogIsOpen()) emitEvent("pedal", KEYS[event.key]);
    } else if (/^\S$/.test(event.key) && !isTyping() && !dialogIsOpen()) {
      mainField()?.focus();
    }
  });
  // A scanner ends with Enter, which must not press the button that was clicked last.
  document.addEventListener("click", (event) => {
    const button = event.detail && event.target.closest?.(".live .q-btn");
    if (button) {
      button.blur();
      focusMainField(0);
    }
  });

  showMuted();
  window.aliquot = { play, toggleSounds, focusMainField, leaveField };
})();
