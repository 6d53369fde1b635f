"""The `.velle` bundle: everything that a device needs to decode one wearer."""

from velle_shared.bundle.archive import decode_bundle, encode_bundle, load_bundle, save_bundle
from velle_shared.bundle.contents import Bundle, Retraining, Scores, SelfTest, SignalSettings, Task, TurnReadout

__all__ = [
    "Bundle",
    "Retraining",
    "Scores",
    "SelfTest",
    "SignalSettings",
    "Task",
    "TurnReadout",
    "decode_bundle",
    "encode_bundle",
    "load_bundle",
    "save_bundle",
]
