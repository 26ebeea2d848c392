"""`aliquot people`: list, enrol and disable the people who sign."""

import argparse
import json
from typing import get_args

from aliquot.cli import journals
from aliquot.cli.argument_types import mark
from aliquot.cli.files import validated
from aliquot.cli.passwords import add_password_flag, password_of
from aliquot.cli.printing import print_rows, remark, say
from aliquot.metrology.errors import InputError
from aliquot.protocols.mqtt.people import Person, PersonRole
from aliquot.records.people import disable, enrol, enrolments, new_key, people_history


def configure(parser: argparse.ArgumentParser) -> None:
    journals.add_source(parser)
    action = parser.add_mutually_exclusive_group()
    action.add_argument("--add", type=mark, metavar="NAME", help="enrol a person, as certificates name them")
    action.add_argument("--disable", type=mark, metavar="NAME", help="stop a person from signing")
    action.add_argument(
        "--history", action="store_true", help="list each enrolment, new password and disabling"
    )
    action.add_argument("--json", action="store_true", help="print the list as JSON")
    parser.add_argument(
        "--role", choices=get_args(PersonRole), help="an operator may correct; an approver may also approve"
    )
    parser.add_argument(
        "--replace", action="store_true", help="with --add: set a known person's role and password anew"
    )
    add_password_flag(parser)
    parser.epilog = (
        "From the first enrolment on, every approval and correction needs a password. This cannot be undone."
    )


def main(args: argparse.Namespace) -> int:
    if args.add is not None:
        _add(args)
    elif args.role or args.replace or args.password_file:
        raise InputError("--role, --replace and --password-file go with --add. Leave them out.")
    elif args.disable is not None:
        journals.append(args.config, lambda journal, now: (disable(journal, args.disable, now), None))
        say(f"{args.disable} is disabled. Earlier signatures stay valid.")
    elif args.history:
        _history(args)
    else:
        _list(args)
    return 0


def _add(args: argparse.Namespace) -> None:
    if args.role is None:
        raise InputError("Give the person's role: --role operator or --role approver.")
    person = validated(Person, {"name": args.add, "role": args.role})
    journals.settings_of(args.config)  # a wrong path should show before the password is typed
    key = new_key(password_of(person.name, args.password_file, new=True))
    journals.append(
        args.config,
        lambda journal, now: (enrol(journal, person, key, now, replace=args.replace), None),
        create=True,
    )
    say(f"{person.name} is enrolled as an {person.role}. Approvals and corrections need a password.")


def _history(args: argparse.Namespace) -> None:
    with journals.reading(args.config) as journal:
        rows = [
            (f"{time:%Y-%m-%d %H:%M}", p.name, p.role, change) for time, p, change in people_history(journal)
        ]
    print_rows(("Time (UTC)", "Name", "Role", "Change"), rows)


def _list(args: argparse.Namespace) -> None:
    with journals.reading(args.config) as journal:
        everyone = [each.person for each in enrolments(journal).values()]
    if args.json:
        print(json.dumps({"people": [person.model_dump() for person in everyone]}, indent=2))
    elif everyone:
        rows = ((each.name, each.role, "disabled" if each.disabled else "active") for each in everyone)
        print_rows(("Name", "Role", "State"), rows)
    else:
        remark("Nobody is enrolled, so a name alone approves. Enrol someone with --add NAME --role approver.")
