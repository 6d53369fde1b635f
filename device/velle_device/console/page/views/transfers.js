// The files that go to and from the device, and the address by which to come back to it.

import { ask, download, latest, on, upload } from "../connection.js";
import { byId, chooseFile, el, forDevelopers, setText } from "../dom.js";
import { setVerdict } from "../verdicts.js";
import { _, listed } from "../words.js";

const phrases = ({ versions }) => versions.phrases;
const everything = ({ versions }) => [versions.phrases, versions.settings, versions.models];

function reportImport({ warnings, kept, dropped }) {
  setVerdict(byId("import-news"), _("The phrases are in use."), { judged: phrases });
  const [first, ...others] = [
    kept.length &&
    _("It had no way to call or to pause, so these stay on the first page: {names}.", { names: listed(kept) }),
    dropped.length && _("Its own urgent phrases have replaced these: {names}.", { names: listed(dropped) }),
    warnings.length && _("Some of it had to be changed or left out. Look through the pages."),
  ].filter(Boolean);
  const more = [...others.map((text) => el("span", {}, text)), forDevelopers(warnings.join("; "))];
  setVerdict(byId("import-notes"), first, { grade: "poor", judged: phrases, more });
}

/** The answer can come before the state that shows the change, and a verdict must rest on the new one. */
function settled(answer) {
  if (answer && latest.state) latest.state.versions = answer.versions;
  return answer;
}

byId("import").addEventListener("click", () =>
  chooseFile(async (file) => {
    setVerdict(byId("import-news"));
    if (!confirm(_("Replace the wearer's phrases with those in {file}?", { file: file.name }))) return;
    const answer = settled(await upload("phrases", file));
    if (answer) reportImport(answer.result);
  }));

byId("earlier-phrases").addEventListener("click", async () => {
  if (!(await ask("take_earlier_board"))) return;
  setVerdict(byId("import-news"), _("The earlier phrases are in use. The same button undoes that."), {
    judged: phrases,
  });
});

byId("restore").addEventListener("click", () =>
  chooseFile(async (file) => {
    setVerdict(byId("restore-news"));
    if (!confirm(_("Replace the phrases, settings and models with those in {file}?", { file: file.name }))) return;
    const answer = settled(await upload("backup", file));
    if (!answer) return;
    const more = [
      answer.result && el("span", {}, _("Restart the device, so that it uses the settings.")),
      forDevelopers(answer.result),
    ];
    setVerdict(byId("restore-news"), _("The backup is restored."), {
      grade: answer.result ? "poor" : "good",
      judged: everything,
      more,
    });
  }));

for (const [id, name] of [["phrases-link", "velle-phrases.obz"], ["backup-link", "velle-backup.zip"]]) {
  byId(id).addEventListener("click", (event) => {
    event.preventDefault();
    download(byId(id).getAttribute("href"), name);
  });
}

// Chrome distrusts any download from a page on plain HTTP, however the page makes it.
for (const hint of document.querySelectorAll(".download-hint")) {
  hint.toggleAttribute("hidden", isSecureContext);
  setText(
    hint,
    _("If the browser says that the file can't be downloaded securely, tap Keep. It comes straight from the device."),
  );
}

on("settings", ({ has_earlier_phrases }) => (byId("earlier-phrases").hidden = !has_earlier_phrases));
on("hello", ({ lasting_link }) => {
  byId("address").hidden = !lasting_link || new URL(lasting_link).host === location.host;
  if (lasting_link) {
    Object.assign(byId("lasting-link"), { href: lasting_link, textContent: new URL(lasting_link).host });
  }
});
