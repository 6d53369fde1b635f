"""The things that a command drives. Each output's library is imported only when that output is opened."""

from velle_device.outputs.fan_out import Outputs, check_outputs
from velle_device.outputs.osc import OscSettings
from velle_device.outputs.serial_line import SerialSettings

OutputSettings = OscSettings | SerialSettings

__all__ = ["OutputSettings", "Outputs", "check_outputs"]
