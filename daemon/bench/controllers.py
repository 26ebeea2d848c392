"""Chooses the controller of a balance by how its weights arrive."""

from aliquot.config.balances import BalanceSettings
from aliquot.daemon.bench.balance_controller import BalanceController
from aliquot.daemon.bench.call import Call
from aliquot.daemon.bench.print_key_controller import PrintKeyController
from aliquot.daemon.bench.recorder import Recorder
from aliquot.daemon.bench.typed_controller import TypedController
from aliquot.daemon.clock import Clock
from aliquot.protocols.mqtt.requests import EnterRequest
from aliquot.records.errors import RefusalError

Controller = BalanceController | PrintKeyController | TypedController

_CLASSES: dict[str, type[Controller]] = {
    "continuous": BalanceController,
    "print_key": PrintKeyController,
    "typed": TypedController,
}


def controller_for(name: str, balance: BalanceSettings, recorder: Recorder, clock: Clock) -> Controller:
    return _CLASSES[balance.readings](name, balance.readability_mg, recorder, clock)


def enter(controller: Controller, call: Call, request: EnterRequest) -> None:
    """Handle an `enter` request, which only a balance with no cable takes."""
    if not isinstance(controller, TypedController):
        raise RefusalError(
            "bad_request",
            f'{controller.balance} has a cable. Typed weighings need a balance with protocol = "manual".',
        )
    controller.enter(call, request)
