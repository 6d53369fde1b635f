"""The signal path and the bundle format, shared by the trainer and the device.

Only the names listed here are public.
"""

from velle_shared.bundle import Bundle, load_bundle, save_bundle
from velle_shared.core.errors import VelleError
from velle_shared.pipeline import Command

__all__ = ["Bundle", "Command", "VelleError", "load_bundle", "save_bundle"]
