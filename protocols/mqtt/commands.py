"""Every command: its request, the `data` of its answer, and what it does."""

from typing import NamedTuple

from aliquot.metrology.record import Record
from aliquot.metrology.result import Measurement
from aliquot.protocols.mqtt import devices, events, orders, people, records, requests, typed
from aliquot.protocols.mqtt.state import BenchStatus


class Command(NamedTuple):
    """A command's request model, answer models and summary."""

    request: type[requests.Request]
    data: tuple[type[Record], ...]
    """One of these."""
    summary: str


COMMANDS = {
    "start": Command(requests.StartRequest, (requests.Started,), "Open a run."),
    "tare": Command(requests.TareRequest, (requests.Tared,), "Take the reading before a delivery."),
    "gross": Command(
        requests.GrossRequest,
        (Measurement, events.CheckWeighed),
        "Take the reading after a delivery, as soon as the pan has settled.",
    ),
    "delivered": Command(
        requests.GrossRequest, (requests.Delivered,), "Say that a delivery is made. It is answered at once."
    ),
    "enter": Command(
        requests.EnterRequest,
        (Measurement, events.CheckWeighed),
        "Type a weighing of a balance with no cable.",
    ),
    "discard": Command(
        requests.DiscardRequest, (events.Discarded,), "Leave a measurement out of the figures, and repeat it."
    ),
    "finish": Command(requests.FinishRequest, (requests.Ended,), "End the run with a result."),
    "abort": Command(
        requests.AbortRequest, (requests.Ended,), "End the run, or a balance check, without one."
    ),
    "zero": Command(requests.BalanceRequest, (events.BalanceZeroed,), "Zero the balance. It voids the tare."),
    "check_balance": Command(
        requests.CheckBalanceRequest, (events.CheckStarted,), "Open a check with a reference weight."
    ),
    "set_environment": Command(
        requests.SetEnvironmentRequest, (events.EnvironmentEntered,), "State what no sensor measures."
    ),
    "ping": Command(requests.Request, (BenchStatus,), "Ask whether the daemon is there."),
    "get_run": Command(records.GetRunRequest, (records.RunRecord,), "A run's measurements and result."),
    "list_runs": Command(records.ListRunsRequest, (records.RunPage,), "The runs on record, newest first."),
    "list_checks": Command(
        records.ListChecksRequest, (records.CheckPage,), "The balance checks on record, newest first."
    ),
    "get_evidence": Command(
        records.GetEvidenceRequest, (records.Evidence,), "The raw readings and settings behind a measurement."
    ),
    "approve": Command(records.ApproveRequest, (records.Approval,), "Record who approves a certificate."),
    "correct": Command(
        records.CorrectRequest, (records.Correction,), "Replace a certificate whose wording is wrong."
    ),
    "list_devices": Command(
        devices.ListDevicesRequest, (devices.DevicePage,), "The register of devices, with their due dates."
    ),
    "get_device": Command(
        devices.GetDeviceRequest, (devices.DeviceRecord,), "A device, and its errors over time."
    ),
    "register_devices": Command(
        devices.RegisterDevicesRequest, (devices.Registered,), "Add devices to the register, or change them."
    ),
    "approve_many": Command(
        people.ApproveManyRequest, (people.Approvals,), "Approve several certificates, all or none."
    ),
    "list_people": Command(requests.Request, (people.People,), "The people who may sign."),
    "get_challenge": Command(
        people.GetChallengeRequest,
        (people.Challenge,),
        "What a client needs to sign with a person's password.",
    ),
    "match_devices": Command(
        devices.MatchDevicesRequest,
        (devices.DeviceMatches,),
        "The device with an id, or those that it resembles.",
    ),
    "list_orders": Command(
        orders.ListOrdersRequest, (orders.OrderPage,), "The orders, with how many devices are done."
    ),
    "get_order": Command(
        orders.GetOrderRequest, (orders.OrderRecord,), "An order's devices, and what is left to do."
    ),
    "record_result": Command(typed.RecordResultRequest, (requests.Ended,), "Put typed weighings on record."),
    "events": Command(records.EventsRequest, (records.EventPage,), "Events from the journal, in pages."),
}
