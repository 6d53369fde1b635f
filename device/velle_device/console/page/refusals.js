// Why something was not done, in the carer's language. The device's own English goes in a fold.

import { _ } from "./words.js";

const UNCHANGED = _("Nothing was changed.");

// For a refusal that has no carer's words of its own.
const BY_REQUEST = {
  save_settings: [_("The device can't use these settings. Check what was typed."), UNCHANGED],
  save_board: [_("These phrases can't be saved. Check that each has a short label."), UNCHANGED],
  start_preview: [_("These phrases can't be tried yet. Check that each page has one.")],
  train: [_("Velle can't learn from these recordings. Check the electrodes, and record more.")],
  "models upload": [_("That file is not a model that works on this device."), UNCHANGED],
  "phrases upload": [_("That file has no phrases that Velle can read. Choose an .obz, .obf or .toml file."), UNCHANGED],
  "backup upload": [_("That file is damaged, or is not a backup of Velle's."), UNCHANGED],
  "backup download": [_("The backup could not be made.")],
};
const OTHERWISE = [_("That did not work. Try again, or ask whoever installed the device.")];

const lost = (text) => ({ error: text, reason: { text }, lost: true });
export const unsent = () => lost(_("There is no connection to the device, so that was not done."));
export const unanswered = () =>
  lost(_("The connection was lost before the device answered. Check whether that was done."));

/** `{ text, detail }`, from the `error` and any `reason` of an answer. */
export function explain({ error, reason }, kind) {
  if (!reason) return { text: (BY_REQUEST[kind] ?? OTHERWISE).join(" "), detail: error };
  const english = reason.text.replace(/\{(\w+)\}/g, (_whole, name) => reason.values?.[name]);
  return { text: _(reason.text, reason.values), detail: english === error ? "" : error };
}
