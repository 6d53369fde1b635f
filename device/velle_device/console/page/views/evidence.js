// The bars and the score that both the Practise view and the game show.

import { el, fill, setText, whenChanged } from "../dom.js";
import { _, capital, named, percent } from "../words.js";

// Where the threshold's line stands along a bar, as in the style sheet.
const LINE_AT = 0.75;

/** Gives a function that shows each command's evidence, as a share of its threshold, in `holder`. */
export function evidenceBars(holder) {
  const lay = whenChanged((labels) =>
    fill(
      holder,
      labels.map((label) =>
        el(
          "div",
          { class: "evidence" },
          el("b", { dir: "auto" }, capital(named(label))),
          el("div", { class: "bar", role: "meter", "aria-label": named(label), "aria-valuenow": 0 }, el("div")),
          el("span", { class: "quiet" }),
        )
      ),
    )
  );
  return (evidence) => {
    lay(Object.keys(evidence));
    Object.values(evidence).forEach((value, index) => {
      const [, bar, figure] = holder.children[index].children;
      const share = Math.max(value, 0);
      bar.firstChild.style.transform = `scaleX(${Math.min(share * LINE_AT, 1)})`;
      bar.classList.toggle("reached", share >= 1);
      bar.setAttribute("aria-valuenow", Math.round(Math.min(share, 1) * 100));
      setText(figure, percent(Math.min(share, 1)));
    });
  };
}

export function scoreTiles({ hits, wrong, missed, false: unasked }) {
  const tiles = [[_("Hits"), hits], [_("Wrong"), wrong], [_("Missed"), missed], [_("Unasked"), unasked]];
  return el("dl", { class: "score" }, tiles.map(([name, n]) => el("div", {}, el("dt", {}, name), el("dd", {}, n))));
}
