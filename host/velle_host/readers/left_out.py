"""Says why a file's channel is not read as an electrode."""

from collections.abc import Collection, Mapping, Sequence

from velle_device.sources.channels import Kind, kinds_of

_REASONS = {
    Kind.EYE_OR_HEART: "eyes or heart",
    Kind.TIME: "time",
    Kind.COUNTER: "counter",
    Kind.MARKER: "markers",
    Kind.LABEL: "labels",
    Kind.OTHER: "status or another sensor",
}


def list_left_out(
    names: Sequence[str],
    kept: Collection[int],
    kinds: Sequence[Kind] = (),
    reasons: Mapping[int, str] | None = None,
    otherwise: str = "no EEG, by its numbers",
) -> tuple[tuple[str, str], ...]:
    """Each channel but the `kept` rows, with its kind, which is by default its name's. Else its row has a reason."""
    return tuple(
        (name or f"column {row + 1}", _REASONS.get(kind) or (reasons or {}).get(row, otherwise))
        for row, (name, kind) in enumerate(zip(names, kinds or kinds_of(names), strict=True))
        if row not in kept
    )
