"""A dependable button. A scan of rows and buttons picks a choice, and cued presses show that it was meant."""

import math
from collections import deque
from functools import partial

import numpy as np
from msgspec.structs import replace

from velle_device.communication.messages import PageView, RowView, SideView, Turn
from velle_device.communication.page_sets.page_set import Button
from velle_device.communication.paradigms.background import DROPPED, UNINVITED, Background
from velle_device.communication.paradigms.paradigm import Context, Gesture, Occasion, Paradigm, Topic
from velle_device.communication.paradigms.switch.cue import USUAL_PACE_S, Cue, n_moments, next_beat_s, reactions
from velle_device.communication.paradigms.switch.rows import lay_out
from velle_device.communication.paradigms.switch.scan import SETTLE_S, Pace, Scan
from velle_device.communication.selection.menu import Group, Menu, text_of
from velle_device.communication.selection.selector import PHRASE, SILENCE, URGENT, Evidence
from velle_device.voice.settings import SpeechSettings
from velle_shared.core.stage import STEP_S, Array

# A row that was entered by mistake is left by waiting this many rounds.
_ROUNDS_IN_A_ROW, _QUESTION_ROUNDS = 2, 5
_QUESTION_PACE_S, _QUESTION_WAIT_S = 2.5, 1.0
_PATIENCE = 0.25
# A face gives faint presses by itself, in bursts. They earn this share until a wearer has shown that theirs are so.
_FAINT_CREDIT = 1 / 3
# Against the usual pace: a wearer who steps, and a command that takes seconds to decode.
_STEPPING_SLOWNESS, _DECODING_SLOWNESS = 2.0, 4.0
# What one cue earns at any usual reaction time.
_ONE_CUE = 1.1
_TROUBLE = (
    "The switch keeps firing when nothing is asked, so the wearer must confirm several times. "
    "Look for spasms, talking or a loose electrode, or lower the sensitivity."
)


class Switch(Paradigm):
    """Its traits are reaction times. A carer's key works it too, and is taken at its word."""

    by_turns, works_board = False, True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.background = Background()
        self._pace = Pace(context.settings.pace_s)
        self._topic: Topic | None = None
        self._laid_out: tuple[Menu, list[Group]] | None = None
        self._row: int | None = None
        self._scan: Scan | None = None
        self._cue: Cue | None = None
        self._presses_s: deque[float] = deque(maxlen=3)
        self._pressed_s, self._credit = -math.inf, 1.0
        self._faint = self._faint_is_theirs = self._woken = self._echoed = False

    @property
    def problem(self) -> str | None:  # type: ignore[override]
        return _TROUBLE if self.background.is_troubled(self.presenter.t) else None

    @property
    def is_in_row(self) -> bool:
        return self._topic is not None and self._row is not None

    def configure(self, former: SpeechSettings) -> None:
        """The list that is being scanned goes on, at the new pace."""
        if (former.pace_s, former.adapt_pace) != (self.context.settings.pace_s, self.context.settings.adapt_pace):
            self._pace = Pace(self.context.settings.pace_s)
        if self._scan and self._topic:
            self._scan.settings = self._settings(self._topic)

    def presence(self, occasion: Occasion) -> Array:
        return occasion.calm_odds * self.background.credit(self.presenter.t) * reactions(self._slowness())[0]

    def patience(self, occasion: Occasion) -> float:
        return _PATIENCE

    def selects(self, label: str) -> bool:
        """Each further switch selects too, unless the settings name the command that does."""
        roles, others = (
            self.context.roles,
            [own[0] for own in self.context.switches if self.context.roles.select not in own],
        )
        return label == roles.select or (label in others and label != roles.step and not self.context.settings.select)

    def note(self, gesture: Gesture) -> None:
        """Takes every gesture, whatever becomes of it."""
        if self._replies(gesture.label):
            self._presses_s.append(gesture.t)

    def woken(self, gesture: Gesture) -> None:
        self._woken, self._faint = True, gesture.faint

    def tick(self, topic: Topic, seconds: float) -> Evidence | None:
        presenter, began = self.presenter, self._follow(topic)
        if topic.selector.n_inquiries:
            return self._tick_cue(topic)
        if presenter.t < presenter.notice_s[1]:
            return None
        scan, moving = self._scan or self._restart(topic), self._is_scanning(topic)
        scan.advance(0.0 if began else seconds, moving)
        most_rounds = _QUESTION_ROUNDS if topic.occasion.state == "asking" else self.context.settings.rounds
        if moving and self._row is None and 0 < most_rounds <= scan.rounds:
            self.background.add(presenter.t, DROPPED * self._woken)
            return SILENCE
        if moving and self._row is not None and scan.rounds >= _ROUNDS_IN_A_ROW:
            self.background.add(presenter.t, DROPPED)
            self._restart(topic)
        self._prompt()
        return None

    def hear(self, topic: Topic, gesture: Gesture) -> Evidence | None:
        self._follow(topic)
        on_board = topic.occasion.state in ("choosing", "spelling")
        if on_board and gesture.label == self.context.roles.step:
            return self.step(topic)
        if not (self.selects(gesture.label) or (not on_board and self._replies(gesture.label))):
            return None
        self._faint |= gesture.faint
        if topic.selector.n_inquiries:
            return self._hear_cued(topic, gesture.t)
        # A press during a notice is for the choice that the scan stands on.
        began_s, ends_s = self.presenter.notice_s
        standing = began_s + self.context.settings.lag_s <= self.presenter.t < ends_s
        self.presenter.notice_s = began_s, min(ends_s, self.presenter.t)
        button = self._select(topic, lagging=self._is_scanning(topic) and not standing)
        return self._picked(topic, button, topic.occasion.calm_odds * self._take_credit()) if button else None

    def press(self, topic: Topic) -> Evidence | None:
        """By a key, only an urgent phrase needs a second press."""
        self._follow(topic)
        if not topic.selector.n_inquiries:
            self._take_credit()
            button = self._select(topic, lagging=False)
            return self._picked(topic, button, _ONE_CUE * PHRASE.odds) if button else None
        is_doubled = self.presenter.t < self._pressed_s + SETTLE_S
        return None if is_doubled else self._picked(topic, topic.selector.leader, _ONE_CUE * URGENT.odds)

    def step(self, topic: Topic) -> Evidence | None:
        """Moves the highlight on, or declines to confirm."""
        self._follow(topic)
        if topic.selector.n_inquiries:
            return Evidence((), np.zeros((1, 1)), tossed=False)
        (self._scan or self._restart(topic)).step()
        self._prompt()
        return None

    def interrupt(self) -> None:
        self._cue = None
        super().interrupt()

    def start_over(self) -> None:
        """From the first row, for the wearer has lost their place."""
        self._scan = self._row = None

    def close(self, topic: Topic, taken: Button | None) -> None:
        super().close(topic, taken)
        if taken is None and topic.selector.n_tossed:
            self.background.add(self.presenter.t, DROPPED)
        self._faint_is_theirs |= bool(taken and self._faint and topic.selector.n_tossed > 1)
        self._topic, self._faint, self._woken = None, False, False

    def take_back(self) -> None:
        self._adapt(corrects=True)

    def offered(self, topic: Topic) -> str:
        """The choice that is highlighted, on a menu with no rows."""
        scan = self._scan if topic is self._topic else None
        return (
            topic.selector.leader if topic.selector.n_inquiries else topic.menu.buttons[scan.index if scan else 0]
        ).label

    def view(self, menu: Menu, topic: Topic | None, view: PageView) -> PageView:
        """Fills in the rows and the highlight. With no topic, the board is resting."""
        rows = list(map(_row_view, self._rows(menu)))
        if topic is None:
            return replace(view, state="asleep", rows=tuple(rows))
        if topic.selector.n_inquiries:
            question = RowView(f"{topic.selector.leader.label}?", (self.context.cues.confirm,))
            is_now = topic is self._topic and self._cue and self.presenter.t >= self._cue.go_s
            return replace(
                view, state="confirming", rows=(question,), row=0 if is_now else None, button=0 if is_now else None
            )
        view = replace(view, state="scanning" if self._is_scanning(topic) else "stepping", row=0)
        if topic is self._topic and self._scan:
            view = replace(view, row=self._scan.index)
            if self._row is not None:
                name, buttons = self._rows(menu)[self._row]
                rows[self._row] = _row_view(Group(name, (*buttons, Button(self.context.cues.back))))
                view = replace(view, row=self._row, button=self._scan.index)
        return replace(view, rows=tuple(rows))

    def _replies(self, label: str) -> bool:
        """Off the page, every switch will do, except one that the settings have passed over for another."""
        context = self.context
        is_passed_over = context.settings.select in context.switch_commands and label != context.roles.step
        return self.selects(label) or (label in context.switch_commands and not is_passed_over)

    def _follow(self, topic: Topic) -> bool:
        """Whether this topic is another than the last."""
        if topic is self._topic:
            return False
        self._topic, self._echoed, self._pressed_s = topic, False, self.presenter.t
        self._credit = self.background.credit(self.presenter.t)
        self._scan = self._row = self._cue = None
        return True

    def _rows(self, menu: Menu) -> list[Group]:
        if self._laid_out is None or self._laid_out[0] is not menu:
            self._laid_out = menu, lay_out(menu, self.context.settings) if menu.guesses else list(menu.groups)
        return self._laid_out[1]

    def _settings(self, topic: Topic) -> SpeechSettings:
        least_s = _QUESTION_PACE_S if topic.occasion.state == "asking" else 0.0
        return replace(self.context.settings, pace_s=max(self._pace.seconds, least_s))

    def _is_scanning(self, topic: Topic) -> bool:
        return topic.occasion.state == "asking" or not self.context.roles.step

    def _restart(self, topic: Topic, row: int | None = None) -> Scan:
        menu, wait_s = topic.menu, max(self.presenter.quiet_s - self.presenter.t, 0.0)
        rows, chances = self._rows(menu), list[float]()
        if row is not None:
            prompts = [*map(menu.name, rows[row].buttons), self.context.cues.back]
        else:
            prompts = [group.name for group in rows]
            chances = [sum(menu.priors[button] for button in group.buttons) for group in rows if menu.guesses]
        wait_s = max(wait_s, _QUESTION_WAIT_S if topic.occasion.state == "asking" else 0.0)
        self._row, self._scan = row, Scan(prompts, self._settings(topic), wait_s, chances)
        return self._scan

    def _prompt(self) -> None:
        if self._scan and (text := self._scan.take_prompt()):
            self.presenter.prompt(text)

    def _select(self, topic: Topic, lagging: bool) -> Button | None:
        """The button that this press picks, if it is not a row or the way back."""
        scan, rows = self._scan or self._restart(topic), self._rows(topic.menu)
        if (index := scan.meant() if lagging else scan.index) is None:
            return None
        buttons = rows[index].buttons if self._row is None else rows[self._row].buttons[index : index + 1]
        if lagging and topic.occasion.state != "asking":
            self._adapt(corrects=not buttons, reaction_s=scan.reaction_s())
        if len(buttons) == 1:
            return buttons[0]
        if lagging and not buttons and topic.occasion.state == "choosing":
            # A row that is entered and left again is a try that came to nothing, as one that is waited out is.
            self.background.add(self.presenter.t, DROPPED)
        self._restart(topic, index if buttons else None)
        self._prompt()
        return None

    def _adapt(self, corrects: bool, reaction_s: float | None = None) -> None:
        if self.context.settings.adapt_pace and corrects:
            self._pace.corrected()
        elif self.context.settings.adapt_pace and reaction_s is not None:
            # A command that is late by less than the lag still takes its choice. Half is left as a margin.
            self._pace.reacted(reaction_s - self.context.settings.lag_s / 2)

    def _take_credit(self) -> float:
        self._credit = self.background.credit(self.presenter.t)
        return self._credit * (_FAINT_CREDIT if self._faint and not self._faint_is_theirs else 1.0)

    def _picked(self, topic: Topic, button: Button, odds: float) -> Evidence:
        self._pressed_s = self.presenter.t
        return Evidence([[button]], np.array([[1.0, 0.0]]), tossed=False, presence=odds / topic.selector.talking)

    def _slowness(self) -> float:
        roles, slowness = self.context.roles, max(1.0, round(self._pace.seconds / USUAL_PACE_S, 1))
        if roles.select in self.context.slow_commands:
            return max(slowness, _DECODING_SLOWNESS)
        return max(slowness, _STEPPING_SLOWNESS) if roles.step else slowness

    def _tick_cue(self, topic: Topic) -> Evidence | None:
        presenter, cue = self.presenter, self._cue
        if cue is None:
            if presenter.t >= presenter.notice_s[1]:
                self._offer_cue(topic)
        elif presenter.notice_s[0] <= cue.go_s < presenter.notice_s[1] or not presenter.present():
            self.interrupt()
        elif presenter.t > cue.stop_s:
            return self._end_cue(topic, cue, None)
        return None

    def _offer_cue(self, topic: Topic) -> None:
        presenter, selector, slowness = self.presenter, topic.selector, self._slowness()
        button, command = selector.leader, self.context.roles.select or (*self.context.switch_commands, "select")[0]
        if not self._echoed:
            self._echoed = True
            presenter.echo(f"{topic.menu.name(button).rstrip('.?!')}?")
        needs_much = selector.stakes(button).odds > _ONE_CUE * selector.leader_odds
        count, troubled = n_moments(slowness, needs_much), self.background.is_troubled(presenter.t)
        beat_s = 0.0 if selector.n_tossed or troubled else next_beat_s(list(self._presses_s), wary=needs_much)
        go_s = max(presenter.earliest_go_s, math.ceil(beat_s / STEP_S) * STEP_S) + STEP_S * self.context.coin.toss(
            count
        )
        self._cue = cue = Cue(go_s, count, slowness, troubled)
        turn = Turn(presenter.t, cue.go_s, cue.stop_s, {command: (text_of(button),)})
        stimuli = [(cue.go_s, partial(presenter.prompt, self.context.cues.confirm))]
        silent = [] if presenter.aloud else [(cue.go_s, partial(presenter.voice.tone, "go"))]
        presenter.start_turn(turn, [SideView(command, button.label)], [*stimuli, *silent])

    def _hear_cued(self, topic: Topic, pressed_s: float) -> Evidence | None:
        cue, is_doubled = self._cue, pressed_s < self._pressed_s + SETTLE_S
        if cue is None or is_doubled:
            return None
        self._pressed_s = pressed_s
        if pressed_s > cue.go_s:
            return self._end_cue(topic, cue, pressed_s)
        cue.n_early += 1
        self.background.add(self.presenter.t, UNINVITED)
        return None

    def _end_cue(self, topic: Topic, cue: Cue, pressed_s: float | None) -> Evidence:
        self.interrupt()
        before, self._credit = self._credit, min(self._credit, self.background.credit(self.presenter.t))
        ratios = np.column_stack([cue.ratios(pressed_s), cue.ratios(None)])
        return Evidence([[topic.selector.leader]], ratios, tossed=True, presence=self._credit / before)


def _row_view(group: Group) -> RowView:
    images = tuple(button.image for button in group.buttons)
    return RowView(group.name, tuple(button.label for button in group.buttons), images if any(images) else ())
