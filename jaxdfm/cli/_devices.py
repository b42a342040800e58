"""``jaxdfm devices``: what the computations run on."""

from jaxdfm import settings
from jaxdfm.cli._output import DeviceOption, JsonFlag, emit_json, say


def devices(device: DeviceOption = None, as_json: JsonFlag = False) -> None:
    """Show the devices in use, their memory and the versions."""
    from jaxdfm.report import environment

    with settings(device=device):
        found = environment()
    if as_json:
        return emit_json("devices", found)
    say(f"In use: {found['platform']}: {', '.join(found['devices'])}")
    if found["platform"] == "cpu":
        say(f"Batched work runs on {found['threads']} threads." + " JAX finds no GPU." * (device is None))
    say(
        f"Memory: {found['memory'] / 1e9:.1f} GB, of which batches use up to "
        f"{found['memory_budget'] / 1e9:.1f} GB"
    )
    say("Versions: " + ", ".join(f"{name} {version}" for name, version in found["versions"].items()))
