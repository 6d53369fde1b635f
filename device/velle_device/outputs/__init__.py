"""The things that a command drives. Each output's library is imported only when that output is opened."""

from velle_device.outputs.fan_out import Outputs, check_outputs
from velle_device.outputs.gpio import GpioSettings
from velle_device.outputs.keyboards import BluetoothKeyboardSettings, UsbKeyboardSettings
from velle_device.outputs.keys import KeysSettings
from velle_device.outputs.lsl import LslSettings
from velle_device.outputs.mqtt import MqttSettings
from velle_device.outputs.osc import OscSettings
from velle_device.outputs.serial_line import SerialSettings

OutputSettings = (
    BluetoothKeyboardSettings
    | GpioSettings
    | KeysSettings
    | LslSettings
    | MqttSettings
    | OscSettings
    | SerialSettings
    | UsbKeyboardSettings
)

__all__ = ["OutputSettings", "Outputs", "check_outputs"]
