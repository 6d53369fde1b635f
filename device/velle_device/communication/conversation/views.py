"""The conversation as a screen would show it."""

from heapq import nlargest

from msgspec.structs import replace

from velle_device.communication.conversation import Conversation
from velle_device.communication.messages import PageView, SideView, TurnView


def page_view(conversation: Conversation) -> PageView | None:
    """None where no page is scanned."""
    navigator, switch = conversation.navigator, conversation.switch
    if navigator is None or conversation.board is not switch:
        return None
    roles, topic = conversation.context.roles, conversation.topics.get("board")
    view = PageView("asleep", navigator.page, (), None, None, navigator.sentence.text, conversation.said, *roles)
    return switch.view(topic.menu if topic else navigator.menu(whole=False), topic, view)


def turn_view(conversation: Conversation) -> TurnView | None:
    """None where the wearer can't be asked anything."""
    if conversation.replier is None:
        return None
    navigator, main, turn = conversation.navigator, conversation.main, conversation.presenter.turn
    slot = conversation.slot or "board"
    topic = conversation.topics.get(slot)
    view = TurnView(
        "resting",
        sentence=navigator.sentence.text if navigator and conversation.board is main else "",
        said="" if conversation.board is conversation.switch else conversation.said,
        answer=conversation.answer,
        can_take_back=bool(main and main.can_take_back),
        by_mouth=bool(main and main.vocabulary),
        by_sight=bool(main and main.offers_every_s and conversation.board is main),
    )
    if topic is None or (slot == "board" and topic.paradigm is conversation.switch):
        return view
    view = replace(view, state=topic.occasion.state, progress=round(topic.selector.progress, 3))
    if turn:
        view = replace(view, sides=conversation.presenter.sides, go_s=turn.go_s, stop_s=turn.stop_s)
    if topic.paradigm is conversation.switch:
        command = (*conversation.context.switch_commands, "")[0]
        choices = tuple(map(topic.menu.name, topic.menu.buttons)) if len(topic.menu.buttons) > 2 else ()
        side = SideView(command, conversation.switch.offered(topic), choices)
        return replace(view, sides=(side,), by_switch=True, by_sight=False)
    view = replace(view, by_sight=topic.paradigm.offers_every_s is not None)
    chances = topic.selector.chances if view.state != "waking" else {}
    return replace(
        view, leaders=tuple((one.label, round(chances[one], 3)) for one in nlargest(3, chances, chances.__getitem__))
    )
