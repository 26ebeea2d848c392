"""The fields of the start form, and which of them a kind of device needs."""

from collections.abc import Mapping
from typing import Any, get_args

from nicegui import ui
from nicegui.elements.mixins.value_element import ValueElement

from aliquot.certificates.figures import volume
from aliquot.clients import labels
from aliquot.clients.bench_state import BenchState
from aliquot.clients.dashboard.start_request import (
    BY_VOLUME_EXAMPLE,
    CHECKS,
    delivers,
    is_glass,
    read_volumes,
)
from aliquot.clients.dashboard.widgets import box, button, set_prop, show_mistake, text, text_field
from aliquot.metrology.errors import InputError
from aliquot.metrology.glassware import GRADUATED
from aliquot.metrology.materials import MATERIALS
from aliquot.metrology.planning.catalogue import Catalogue
from aliquot.metrology.planning.specification import Kind

BY_CHANNEL = " channels"  # no balance has a space in its id
KINDS = {kind: labels.kind(kind).capitalize() for kind in get_args(Kind)}
STAGES = {"as-found": "As found", "as-left": "As left"}

_WEIGHINGS = {"add": "Delivered liquid", "remove": "Aspirated liquid", "draw-return": "Both in turn"}
_TYPES = {"A": "Air cushion (A)", "D1": "Direct (D1)", "D2": "Direct, disposable (D2)"}
_PURPOSES = {
    "calibration": "Calibration",
    "check": "Check",
    "tuning": "Tuning",
}
_MODES = {"auto": "Hands-free", "triggered": "The robot's requests"}


class FormFields:
    """The form's cards. `start_request` reads their values."""

    def __init__(self, bench: BenchState, balance: str) -> None:
        self._bench = bench
        self._fields: dict[str, ValueElement[Any]] = {}
        self._device_card()
        self._inspection_card()
        self._robot_card()
        self._run_card(balance)
        for field in self._fields.values():
            field.on_value_change(lambda change: self._changed(change.sender))
        self._update_visibility()

    def __getitem__(self, name: str) -> ValueElement[Any]:
        return self._fields[name]

    def values(self) -> dict[str, Any]:
        return {name: field.value for name, field in self._fields.items()}

    def set(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            field = self._fields[name]
            if isinstance(field, ui.select) and value is not None and value not in field.options:
                field.set_options({**dict(field.options), value: value})
            field.value = value

    def show_mistakes(self, mistakes: Mapping[str, str]) -> list[str]:
        """Returns the labels of their fields."""
        for name, mistake in mistakes.items():
            if field := self._fields.get(name):
                show_mistake(field, mistake)
                self.more.value |= self.more in field.ancestors()
        return [
            self._fields[n].props.get("label", n) if n in self._fields else text
            for n, text in mistakes.items()
        ]

    def _text(
        self, name: str, label: str, hint: str = "", *, number: bool = False, value: str = ""
    ) -> ui.input:
        self._fields[name] = field = text_field(label, hint, number=number, value=value)
        return field

    def _select(
        self,
        name: str,
        label: str,
        options: Mapping[Any, str],
        value: str | None = None,
        hint: str = "",
        *,
        free: bool = False,
    ) -> ui.select:
        """With `free`, it also takes a typed value that is not among the options."""
        field = ui.select(
            dict(options),
            label=label,
            value=value,
            clearable=value is None,
            new_value_mode="add-unique" if free else None,
        )
        field.props("outlined bottom-slots").props["hint"] = hint
        self._fields[name] = field
        return field

    def _toggle(self, name: str, options: dict[str, str], value: str) -> None:
        self._fields[name] = ui.toggle(options, value=value).props("no-caps unelevated spread")

    def _device_card(self) -> None:
        with box("card", "section"):
            text("Device", tag="h2")
            with box("fields"):
                self._text("id", "Device id", "The lab's own mark")
                self._select("kind", "Kind", KINDS, "piston-pipette")
                self._text("nominal", "Nominal volume", number=True)
                self._toggle("unit", {"ul": "µl", "ml": "ml"}, "ul")
                self._fields["variable"] = ui.checkbox("Variable volume")
                self._text("minimum", "Lowest setting", "If above a tenth of the nominal", number=True)
                self._text("channels", "Channels", number=True, value="1")
                self._select("pipette_type", "Type", _TYPES, "A")
                self._select("drive", "Drive", {"manual": "Manual", "motor": "Motor"}, "manual")
                self._text("class", "Class", "A, AS or B")
                self._select("material", "Material", {name: name for name in MATERIALS})
                self._select("adjustment", "Adjusted", {"In": "To contain (In)", "Ex": "To deliver (Ex)"})
                self._text("division", "Scale division", number=True)
                self._text("bore", "Bore at the mark", "Without it, U is larger", number=True).props(
                    "suffix=mm"
                )
            with box("fields"):
                self._text("maker", "Maker")
                self._text("model", "Model")
                self._text("serial_number", "Serial number")
            self.about_id = box("stack tight")

    def _inspection_card(self) -> None:
        with box("card", "section") as self._inspection:
            with box("line"):
                text("Inspection", "grow", "h2")
                button("All in order", lambda: self.set({f"check_{key}": "good" for key in CHECKS}), "quiet")
            with box("fields"):
                for key, label in CHECKS.items():
                    self._select(f"check_{key}", label, {"good": "In order", "bad": "Faulty"})
                self._text("delivery_time", "Delivery time", number=True).props("suffix=s")

    def _robot_card(self) -> None:
        with box("card", "section") as self._robot:
            text("Liquid class", tag="h2")
            with box("fields"):
                self._text("class_name", "Name of the class")
                self._text("class_tip", "Tip", "Such as 300 µl filter")
                self._text("class_mode", "Dispense mode", "Such as jet or surface")
                self._text("dispenses", "Dispenses per aspiration", number=True)
                hint = "Wanted and commanded µl, such as 10 10.8; 100 104.5. Empty: none"
                self._text("curve", "Correction curve in force", hint).classes("wide")
                self._text(
                    "tip_change", "Deliveries with one tip", "Empty: as the procedure asks", number=True
                )
                self._select("mode", "Weighings follow", _MODES, "auto")

    def _run_card(self, balance: str) -> None:
        bench = self._bench
        balances = {name: name for name in bench.balance_ids}
        if any(state.channel for state in bench.listed_instruments):
            balances[BY_CHANNEL] = "One for each channel"
        liquids = {name: name for name in ("water", *(bench.status.liquids if bench.status else ()))}
        with box("card", "section"):
            text("Run", tag="h2")
            with box("fields"):
                self._toggle("stage", STAGES, "as-found")
                self._text("volumes", "Test volumes").classes("wide")
                self._text("repeats", "Repeats", "Empty: as the procedure asks", number=True)
                self._text("work_done", "What was done", "Such as Adjusted, or Seal replaced").classes(
                    "whole-row"
                )
                self._text("operator", "Operator")
                self._text("customer", "Customer", "Name and address").props("autogrow").classes("wide")
                self._text("order", "Order")
                self._select("purpose", "Purpose", _PURPOSES, hint="Only a calibration moves the due date")
                self._select("liquid", "Liquid", liquids, hint="Empty: water", free=True)
                self._text("sample", "Sample", "To measure its density instead")
                self._select("balance", "Balance", balances, balance or None).set_visibility(
                    len(balances) > 1
                )
                self._fields["net_readings"] = ui.checkbox("I tare the balance before each delivery").classes(
                    "wide"
                )
            self.kept = text(classes="soft remark")
            with ui.expansion("Procedure, limits, density, tips and notes") as self.more, box("fields"):
                self._more_fields()

    def _more_fields(self) -> None:
        makers = {name: name for name in Catalogue.built_in().named_limits}
        self._select(
            "procedure",
            "Procedure",
            {name: name for name in self._bench.procedures},
            hint="Empty: chosen by the bench",
        )
        self._select("weighing", "What is weighed", _WEIGHINGS, "add")
        self._text("tips", "Tips", "Maker and type")
        self._text("tip_lot", "Lot of the tips")
        self._text("systematic", "Own limit of the error", "Such as 0.8 % or 0.8 µl")
        self._text("random", "Own limit of the scatter", "Own limits replace all others")
        self._text(
            "by_volume", "Own limits by volume", f"Error / scatter, such as {BY_VOLUME_EXAMPLE}"
        ).classes("whole-row")
        self._text("limit_source", "Source of these limits").classes("wide")
        self._select("maker_limits", "Or a maker's limits", makers, free=True).classes("wide")
        self._text("limit_tip", "Size of the tips", "If those limits depend on it", number=True).props(
            "suffix=µl"
        )
        with box("fields whole-row") as self._density:
            self._text("density", "Density in kg/m³", "Empty for a listed liquid", number=True)
            self._text("density_at", "Density measured at, °C", "Empty: 20", number=True)
            self._text("slope", "Its change per K", "Such as −1.0")
            self._text("density_u", "Its uncertainty in kg/m³", "Standard, k = 1", number=True)
        self._text("condition", "Condition as received").classes("wide")
        self._text("notes", "Notes").classes("wide")
        self._fields["auto_finish"] = ui.checkbox("Finish by itself, after a countdown", value=True).classes(
            "wide"
        )

    def _changed(self, field: ui.element) -> None:
        if field.props.get("error"):
            show_mistake(field, None)
        self._update_visibility()

    def _update_visibility(self) -> None:
        values = self.values()
        kind, glass, robot = values["kind"], is_glass(values["kind"]), values["kind"] == "liquid-handler"
        instrument = self._bench.instruments.get(values["balance"])
        self._inspection.set_visibility(glass)
        self._robot.set_visibility(robot)
        self._density.set_visibility(values["liquid"] not in (None, "water"))
        for names, wanted in (
            (("channels", "maker_limits"), not glass),
            (("variable",), not glass and not robot),
            (("minimum",), not glass and not robot and values["variable"]),
            (("pipette_type",), kind == "piston-pipette"),
            (("tips", "tip_lot"), kind == "piston-pipette" or robot),
            (("drive",), kind == "piston-burette"),
            (("class", "material", "adjustment", "bore"), glass),
            (("delivery_time",), delivers(kind, values["adjustment"])),
            (("division",), kind in GRADUATED),
            (("sample",), kind == "pycnometer"),
            (("work_done",), values["stage"] == "as-left"),
            (("limit_tip",), values["maker_limits"] and not glass),
            (("net_readings",), instrument and instrument.readings == "print_key"),
        ):
            for name in names:
                self._fields[name].set_visibility(bool(wanted))
        for name in ("nominal", "minimum", "division", "volumes"):
            set_prop(self._fields[name], "suffix", "ml" if values["unit"] == "ml" else "µl")
        try:
            volumes = ", ".join(map(volume, read_volumes(values["volumes"] or "", values["unit"])))
        except InputError:
            volumes = ""
        hint = f"Read as {volumes}" if volumes else "Such as 10 50 100. Empty: as the procedure asks"
        set_prop(self._fields["volumes"], "hint", hint)
