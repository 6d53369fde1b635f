"""The one owner of what is going on: resting, a page, a question, a word, a call or a pause."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from velle_device.communication.conversation import occasions
from velle_device.communication.conversation.call import CallBell
from velle_device.communication.conversation.navigator import Navigator, Outcome
from velle_device.communication.conversation.pause import Pause
from velle_device.communication.conversation.question import answer_of, question_menu, seconds_for
from velle_device.communication.conversation.stored import Standing, StandingFile
from velle_device.communication.messages import Answer, OutputAsked
from velle_device.communication.page_sets.page_set import Button, PageSet
from velle_device.communication.paradigms import PARADIGMS
from velle_device.communication.paradigms.background import DROPPED, UNINVITED
from velle_device.communication.paradigms.listener import Listener
from velle_device.communication.paradigms.paradigm import Context, Gesture, Occasion, Paradigm, Settled, Topic
from velle_device.communication.paradigms.switch import Switch
from velle_device.communication.selection.menu import Menu
from velle_device.communication.selection.selector import (
    ANSWER,
    PHRASE,
    RESUME,
    SILENCE,
    URGENT,
    WAKE,
    Evidence,
    Selector,
    Stakes,
)
from velle_device.communication.spelling.keying import phrase_for
from velle_device.core.refusal import Refusal
from velle_device.languages import _, current_language
from velle_device.voice.settings import SpeechSettings
from velle_shared.core.stage import Array
from velle_shared.pipeline import Command

Slot = Literal["call", "resume", "question", "word", "check", "board"]
# A topic waits, with all its evidence, while one before it is open. Only the first two go on in a pause.
_SLOTS: tuple[Slot, ...] = ("call", "resume", "question", "word", "check", "board")
# With a switch that earns less than this, a page that no cue vouches for may be one that spasms led to.
_STRAYED_CREDIT = 0.4
# A choice that the wearer did not confirm keeps this share of its chance, and the odds that any is meant this share.
_DECLINED, _DECLINED_ODDS = 0.05, 0.3


class Senses(NamedTuple):
    """How things stand at one step."""

    listening: bool = True
    """The wearer can be heard, or a carer is there to press keys."""
    unheard: bool = False
    """The voice hangs, so the wearer does not know what is on offer."""
    chewing: bool = False
    held_s: float | None = None
    """How long the present clench has lasted. It is None while no switch hears."""


class Conversation:
    """Runs on seconds of signal alone, and on one thread. Without a page set it still takes questions and calls."""

    def __init__(self, context: Context, file: StandingFile | None = None) -> None:
        self.context, self.presenter, self._file = context, context.presenter, file or StandingFile(None)
        self.bell = CallBell(self.presenter, self._keep, self._offer_ended)
        self.pause = Pause(self.presenter.announce, self._pause_changed)
        self.backoff = occasions.Backoff()
        self.switch = Switch(context)
        self.main: Paradigm | None = None
        """The paradigm of the model that is no switch."""
        self.navigator: Navigator | None = None
        self.topics: dict[Slot, Topic] = {}
        self.answer: Answer | None = None
        self.said = ""
        """The wearer's last phrase."""
        self.on_settled: Callable[[Settled], None] = lambda settled: None
        self._listener: Listener | None = None
        self._main_hears = True
        self._running: Topic | None = None
        self._senses = Senses()
        self._said_call = self._page_is_proved = False

    @property
    def board(self) -> Paradigm | None:
        """A switch works the page set where there is one, and so do commands that the settings name."""
        if self.navigator is None:
            return None
        chosen = self.context.switches or self.context.settings.select or self.context.settings.step
        return self.main if self.is_assisted or (self.main and self.main.works_board and not chosen) else self.switch

    @property
    def is_assisted(self) -> bool:
        """The main model works the page set, and a switch wakes it and confirms."""
        context, main = self.context, self.main
        return bool(
            context.settings.switch_wakes and context.switches and main and main.works_board and self._main_hears
        )

    @property
    def replier(self) -> Paradigm | None:
        """The paradigm by which the wearer answers, and ends a pause."""
        return self.switch if self.context.switches else self.main

    @property
    def slot(self) -> Slot | None:
        """That of the topic which has the wearer's attention."""
        return next((slot for slot in _SLOTS[: 2 if self.pause.on else None] if slot in self.topics), None)

    @property
    def is_scanning(self) -> bool:
        """A key can do all that the wearer is asked for now."""
        return (slot := self.slot) is not None and self.topics[slot].paradigm is self.switch

    def configure(self, settings: SpeechSettings, page_set: PageSet | None) -> None:
        """Whatever the wearer is in the middle of goes on, as far as its choices are still there."""
        context, board, former = self.context, self.board, self.context.settings
        context.settings, self.presenter.aloud = settings, settings.prompts
        context.cues = (page_set or PageSet((), current_language())).cues
        self.switch.configure(former)
        if page_set is None:
            self.navigator = None
        elif self.navigator:
            self.navigator.change(page_set, settings)
        else:
            self.navigator = Navigator(page_set, settings, context.home, self.presenter.voice.later)
        self._refit_board(board)

    def use(self, listeners: Sequence[Listener], main_hears: bool = True) -> None:
        """Takes the models that hear. An open question goes on with them."""
        context, board, replier = self.context, self.board, self.replier
        context.switches = tuple(one.commands for one in listeners if one.paradigm == "switch")
        listener = next((one for one in listeners if one.paradigm != "switch"), None)
        if listener is not self._listener:
            self._drop("word")
            self._listener, self.main = listener, PARADIGMS[listener.paradigm](context, listener) if listener else None
            context.slow_commands = listener.commands if listener else ()
        self._main_hears = main_hears and bool(self.main and self.main.is_available)
        if self.replier is not replier:
            self._drop("resume")
            question = self._drop("question")
            if question and self.replier:
                self._open_question(question.menu, question.ends_s)
            elif question:
                self._tell_answer(question, None)
        if self.board is not board:
            self._refit_board(board)

    def restore(self) -> None:
        """Takes up the call and the pause that stood when the device last stopped."""
        standing, file, self._file = self._file.load(), self._file, StandingFile(None)
        if standing.paused:
            self.pause.set(self.presenter.t, True, standing.pause_left_s)
        if standing.call:
            self.bell.ring(standing.call, just_said=False)
        self._file = file

    def forget(self) -> None:
        """Nothing is to be taken up at the next start."""
        self._file.save(Standing())

    def tick(self, t: float, senses: Senses) -> None:
        seconds, self.presenter.t = max(t - self.presenter.t, 0.0), t
        was_unheard, self._senses = self._senses.unheard, senses
        self.pause.tick(t, senses.chewing)
        self.bell.tick(t)
        if self.pause.on:
            self._keep()
        if was_unheard and not senses.unheard:
            self.switch.start_over()
        if (question := self.topics.get("question")) and t >= question.ends_s:
            self._tell_answer(self._close("question", None), None)
        self._offer_to_begin()
        self._advance(seconds)

    def hear(self, gestures: Sequence[Gesture]) -> None:
        """Takes a step's gestures, of which there are mostly none. Those that a pause lets by go out as commands."""
        t = self.presenter.t
        for gesture in self.bell.screen(t, gestures, self.context.switch_commands, self._senses.held_s):
            slot = self.slot
            self.switch.note(gesture)
            # Replies to the device's inquiries would spell the pause's sequence by chance.
            replying = slot and (slot != "board" or self.board is not self.switch or self.presenter.turn)
            if not replying and self.pause.is_completed_by(gesture):
                self._open_resuming() if self.pause.on else self.pause.set(t, True)
                continue
            if not self.pause.on:
                self.presenter.emit(Command(t, gesture.label, gesture.confidence))
            if slot and not self._senses.unheard:
                self._weigh(slot, self.topics[slot].paradigm.hear(self.topics[slot], gesture))
            if slot in (None, "board") and not self.pause.on:
                self._stir(gesture, resting=slot is None)
            self._advance(0.0)

    def ask(self, choices: Sequence[str] = ()) -> None:
        """A carer has put a question aloud: of yes or no, unless there are `choices`."""
        menu = question_menu(choices)
        self._refuse_in_pause()
        if self.replier is None:
            raise Refusal("No model that can answer is running. Install a switch, or a model of two commands.")
        self._refuse_unless_available(self.replier)
        self.answer = None
        self._open_question(menu, self.presenter.t + seconds_for(menu))

    def cancel_question(self) -> None:
        if question := self._drop("question"):
            self._tell_answer(question, None, aloud=False)

    def press(self, step: bool = False) -> None:
        """Selects what is highlighted, or moves the highlight on, as a carer's key does. It wakes a resting board."""
        self._refuse_in_pause()
        if (slot := self.slot) and (topic := self.topics[slot]).paradigm is self.switch:
            self._weigh(slot, self.switch.step(topic) if step else self.switch.press(topic))
        elif self.board is self.switch and slot is None:
            self._open_board()
        elif self.board and self.board.by_turns:
            self.set_awake(True)
        self._advance(0.0, by_key=True)

    def set_awake(self, awake: bool) -> None:
        if not (self.board and self.board.by_turns):
            raise Refusal("The phrase board is not being worked by turns, so there is nothing to wake or rest.")
        topic = self.topics.get("board")
        if awake and (topic is None or topic.occasion.state == "waking"):
            self._refuse_in_pause()
            self._refuse_unless_available(self.board)
            self.presenter.tell(_("Listening."))
            self._open_board()
        elif topic and not awake:
            self._rest(self._close("board", None))

    def reread_history(self) -> None:
        if self.navigator:
            self.navigator.reread_history()
            self._refit_board(self.board)

    def take_back(self) -> None:
        """A carer says that the last answer or phrase was not meant."""
        self.answer = None
        self.on_settled(Settled(self.board is self.switch, undoes=True))
        if self.main and self.main.can_take_back:
            self.main.take_back()
            self.said = ""
            if self.navigator and self.board is self.main:
                self.navigator.forget_phrase()
                self.navigator.store_history()

    def _offer_to_begin(self) -> None:
        """For a wearer who has no gesture of their own to wake the device with, or to end a pause."""
        main, t = self.main, self.presenter.t
        if self.slot:
            self.backoff.busy_s = t
        elif main and main.offers_every_s and main.is_available and self.backoff.is_offer_due(t, main.offers_every_s):
            if self.pause.on and self.replier is main:
                self._open_resuming()
            elif self.board is main and not (self.pause.on or self.is_assisted):
                self._open_waking(occasions.WAKING)

    def _advance(self, seconds: float, by_key: bool = False) -> None:
        slot = self.slot
        topic = self.topics[slot] if slot else None
        if self._running and topic is not self._running:
            self._running.paradigm.interrupt()
        self._running = topic
        if slot is None or topic is None or self.bell.deciding:
            return
        if (by_key and topic.paradigm is self.switch) or (self._senses.listening and not self._senses.unheard):
            self._weigh(slot, topic.paradigm.tick(topic, seconds))
        else:
            topic.paradigm.interrupt()

    def _weigh(self, slot: Slot, evidence: Evidence | None) -> None:
        if evidence is None:
            return
        selector = self.topics[slot].selector
        selector.add(evidence)
        if button := selector.choice:
            self._settle(slot, button)
        elif slot == "board" and self._wants_check(selector):
            self._confirm("check", self.switch, occasions.WORD, selector.leader, selector.stakes(selector.leader))
        elif selector.hopeless:
            self._give_up(slot, self._close(slot, None), silent=evidence is SILENCE)
        elif slot == "board" and not evidence.tossed and self.navigator and self.navigator.keep_open(selector.chances):
            self._open_board()

    def _wants_check(self, selector: Selector) -> bool:
        sure, odds = occasions.CHECKED
        is_heard = self.is_assisted and selector.stakes(selector.leader).odds >= PHRASE.odds
        return is_heard and selector.leader_odds >= max(odds, sure * selector.talking)

    def _settle(self, slot: Slot, button: Button) -> None:
        self._tell_settled(self.topics[slot], undoes=button.action == "undo")
        if slot == "check":
            self._close(slot, button)
            slot = "board"
        if button.action == "undo":
            self.topics[slot].paradigm.take_back()
        topic = self._close(slot, button)
        if slot == "resume":
            self.pause.set(self.presenter.t, False)
        elif slot == "question":
            self._tell_answer(topic, button)
        elif topic.occasion.state == "waking":
            self.presenter.tell(_("Listening."))
            self._open_board(topic.selector.weights)
        else:
            self.backoff.succeeded()
            self._press(topic, button) if slot == "board" else self._say(button.phrase, button.urgent, button.sound)

    def _tell_settled(self, topic: Topic, undoes: bool = False, failed: bool = False) -> None:
        selector = topic.selector
        if topic.occasion.state != "waking":
            self.on_settled(
                Settled(topic.paradigm is self.switch, selector.n_tossed > 0, undoes, failed, selector.gain_db)
            )

    def _give_up(self, slot: Slot, topic: Topic, silent: bool) -> None:
        """A scan offers its choices again after a pick that was not confirmed. Turns have had their chance."""
        again = not (silent or topic.paradigm.by_turns)
        if again:
            self.presenter.echo(self.context.cues.cancel)
        if topic.paradigm.by_turns:
            self._tell_settled(topic, failed=True)
        if slot == "check":
            self._weigh("board", Evidence([topic.menu.buttons], np.array([[_DECLINED, 1.0]]), False, _DECLINED_ODDS))
        elif slot == "question":
            self._open_question(topic.menu, topic.ends_s) if again else self._tell_answer(topic, None)
        elif slot == "board":
            self.switch.background.add(self.presenter.t, DROPPED * self.is_assisted)
            if (
                self.navigator
                and not self._page_is_proved
                and self.switch.background.credit(self.presenter.t) < _STRAYED_CREDIT
            ):
                # The urgent phrases are on the first page.
                self.navigator.go_home()
            self._open_board() if again else self._rest(topic)
        elif slot == "word":
            self.backoff.failed(self.presenter.t)

    def _wake(self, board: Paradigm, gesture: Gesture) -> None:
        """Imagery is far too common to act on, so it only starts a test."""
        t = self.presenter.t
        if self.is_assisted:
            if self.switch.selects(gesture.label) and gesture.label in self.context.switch_commands:
                self.presenter.tell(_("Listening."))
                self._open_board(board.presence(occasions.CHOOSING) * self.switch.background.credit(t))
        elif board.by_turns and not board.vocabulary:
            if self.backoff.allows(t) and not board.offers_every_s:
                self._open_waking(occasions.WAKING)
        elif t >= self.presenter.free_s or not board.by_turns:
            board.woken(gesture)
            self._open_board()

    def _stir(self, gesture: Gesture, resting: bool) -> None:
        """A gesture that no topic asked for."""
        board, listener, label, t = self.board, self._listener, gesture.label, self.presenter.t
        if board and (board.by_turns or self.switch.selects(label) or label == self.context.roles.step):
            if resting:
                self._wake(board, gesture)
        elif not self.context.settings.speak_labels:
            return
        elif not (self.main and listener and self.main.speaks_labels and label in listener.commands):
            self._say(label.replace("_", " "))
        elif t >= self.presenter.free_s and (listener.has_rest or self.backoff.allows(t)):
            words = {word: (phrase_for(word, None),) for word in listener.commands}
            menu = replace(Menu.of(*(button for (button,) in words.values())), words=words)
            self.main.woken(gesture)
            self._open("word", self.main, occasions.WORD, menu, lambda button: URGENT if button.urgent else PHRASE)

    def _press(self, topic: Topic, button: Button) -> None:
        navigator, presenter, by_turns = self.navigator, self.presenter, topic.paradigm.by_turns
        assert navigator is not None
        outcome, self._page_is_proved = navigator.press(button), topic.selector.n_tossed > 0
        if outcome.output:
            presenter.emit(OutputAsked(presenter.t, outcome.output))
        if outcome.retracts and self._said_call:
            self.bell.end("cancelled")
        if outcome.say:
            self._say(outcome.say, outcome.urgent, outcome.sound)
        elif outcome.echo and not (by_turns and navigator.is_spelling):
            presenter.echo(outcome.echo)
        navigator.store_history()
        self._go_on(topic, navigator, outcome)

    def _go_on(self, topic: Topic, navigator: Navigator, outcome: Outcome) -> None:
        presenter = self.presenter
        if not topic.paradigm.by_turns:
            self._open_board()
            if outcome.pause:
                self.pause.set(presenter.t, True)
        elif outcome.pause:
            # Imagery can hardly end a pause, and a resting device is as quiet.
            self._rest(topic)
        elif navigator.is_spelling:
            presenter.tell(navigator.words_on_offer(outcome.echo or _("Spell")))
            self._open_board()
        elif not (topic.paradigm.vocabulary or self.is_assisted):
            self._open_waking(occasions.STILL_AWAKE)
        elif not outcome.say:
            self._rest(topic)

    def _say(self, text: str, urgent: bool = False, sound: str = "") -> None:
        self.said, self._said_call = text, urgent
        if urgent:
            self._file.save(self._standing(text))
        self.presenter.say(text, urgent, sound)
        if urgent:
            self.bell.ring(text)

    def _tell_answer(self, topic: Topic, button: Button | None, aloud: bool = True) -> None:
        self.answer = answer_of(self.presenter.t, topic.selector, button, topic.paradigm.by_turns)
        self.presenter.emit(self.answer)
        if button:
            self.presenter.voice.say(button.label)
            self.presenter.wait_for(button.label, quick=False)
        elif aloud:
            self.presenter.tell(_("I couldn't tell."))

    def _rest(self, topic: Topic) -> None:
        if topic.paradigm.by_turns and self.navigator:
            # An offer that nobody took up made no sound, and is no reason to make fewer.
            if not (topic.paradigm.offers_every_s and topic.occasion.state == "waking"):
                self.backoff.failed(self.presenter.t)
            self.navigator.go_home()
        is_stray = topic.paradigm.vocabulary and topic.occasion.state == "choosing"
        if topic.occasion.state != "waking" and not is_stray:
            (self.presenter.tell if topic.paradigm.by_turns else self.presenter.prompt)(self.context.cues.asleep)

    def _open(
        self,
        slot: Slot,
        paradigm: Paradigm,
        occasion: Occasion,
        menu: Menu,
        stakes: Callable[[Button], Stakes],
        weights: Array | None = None,
    ) -> Topic:
        self._drop(slot)
        weights = paradigm.presence(occasion) if weights is None else weights
        self.topics[slot] = Topic(
            occasion, menu, Selector(menu.priors, weights, stakes, paradigm.patience(occasion)), paradigm
        )
        return self.topics[slot]

    def _open_board(self, weights: Array | None = None) -> None:
        board, navigator = self.board, self.navigator
        self._drop("board")
        if board and navigator and (menu := navigator.menu(board.by_turns)).priors:
            occasion = occasions.SPELLING if navigator.is_spelling else occasions.CHOOSING
            self._open("board", board, occasion, menu, navigator.stakes, weights)

    def _open_waking(self, occasion: Occasion) -> None:
        if self.board and self.navigator and self.navigator.menu(True).priors:
            self._open("board", self.board, occasion, Menu.of(Button(_("Wake"), say="wake")), lambda button: WAKE)

    def _open_question(self, menu: Menu, ends_s: float) -> None:
        if self.replier:
            self._open("question", self.replier, occasions.ASKING, menu, lambda button: ANSWER).ends_s = ends_s

    def _open_resuming(self) -> None:
        self._confirm("resume", self.replier or self.switch, occasions.RESUMING, Button(_("Go on"), say="wake"), RESUME)

    def _offer_ended(self, stood: bool) -> None:
        if stood:
            call = Button(self.bell.settings.text or _("I need help."), urgent=True)
            self._confirm("call", self.switch, occasions.CALLING, call, URGENT)
        else:
            self.switch.background.add(self.presenter.t, UNINVITED)

    def _confirm(self, slot: Slot, paradigm: Paradigm, occasion: Occasion, button: Button, stakes: Stakes) -> None:
        """For a choice that a gesture of its own has picked."""
        self._open(slot, paradigm, occasion, Menu.of(button), lambda button: stakes)
        self._weigh(slot, Evidence((), np.ones((1, 1)), tossed=False))

    def _close(self, slot: Slot, taken: Button | None) -> Topic:
        topic = self.topics[slot]
        self._drop(slot)
        if topic is self._running:
            self._running = None
        elif self._running:
            self._running.paradigm.interrupt()
        topic.paradigm.close(topic, taken)
        return topic

    def _drop(self, slot: Slot) -> Topic | None:
        """Ends a topic with no lesson drawn. Its inquiry, if any, is ended at the next step."""
        if slot == "board":
            self.topics.pop("check", None)
        return self.topics.pop(slot, None)

    def _refit_board(self, former: Paradigm | None) -> None:
        board, topic = self.board, self.topics.get("board")
        if board and self.navigator:
            self.navigator.use(board.vocabulary)
        if board is not former or not (board and self.navigator):
            self._drop("board")
            if board is self.switch:
                self._open_board()
        elif topic and topic.occasion.state != "waking" and (menu := self.navigator.menu(board.by_turns)) != topic.menu:
            self._drop("check")
            if topic.selector.change(menu.priors):
                topic.menu = menu
                return
            if topic.selector.n_inquiries or self.switch.is_in_row:
                self.presenter.announce(_("Your phrases have changed. Please choose again."))
            self._open_board()

    def _pause_changed(self) -> None:
        if self.pause.on:
            self.cancel_question()
            self._drop("word")
            self._drop("check")
            if (topic := self.topics.get("board")) and topic.paradigm is self.switch:
                self._open_board()
        else:
            self._drop("resume")
        self._keep()

    def _refuse_in_pause(self) -> None:
        if self.pause.on:
            raise Refusal("All commands are paused. Resume them first.")

    def _refuse_unless_available(self, paradigm: Paradigm) -> None:
        if not paradigm.is_available:
            raise Refusal(
                "No screen is showing the targets. Turn flicker on, and choose the wearer's screen under Talk."
            )

    def _standing(self, call: str | None) -> Standing:
        return Standing(call, self.pause.on, self.pause.left_s(self.presenter.t) or None)

    def _keep(self) -> None:
        self._file.save(self._standing(self.bell.text))
