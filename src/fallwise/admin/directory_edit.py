"""One transaction's changes to the directory: each is checked, stored and written to the audit trail."""

import re
import time
from collections.abc import Mapping, MutableMapping
from dataclasses import dataclass
from typing import Any, TypeVar

import msgspec
from msgspec.structs import replace
from sqlalchemy import Connection

from fallwise.admin import references
from fallwise.admin.audit_changes import changes_between
from fallwise.domain.directory import (
    OWN_WARD,
    SITE_DEFAULTS_DOCUMENT,
    STEP_FIELDS,
    AlertDefaults,
    Channel,
    Device,
    Directory,
    User,
    Ward,
    Wearer,
    with_ward_replaced,
)
from fallwise.errors import FallwiseError
from fallwise.i18n import N_, _
from fallwise.knowledge import audit, emergency_cards, former_wearers, records, wearer_states
from fallwise.knowledge.audit import Change, NewLine
from fallwise.knowledge.records import Record
from fallwise.topics import checked_id

FORMER_WARDS_DOCUMENT = "former wards"
"""The names of removed and merged wards by id, so that reports can still show their past."""

R = TypeVar("R", bound=Record)
S = TypeVar("S", bound=msgspec.Struct)

_KINDS = {
    "wearer": N_("wearer %(id)s"),
    "device": N_("device %(id)s of %(wearer)s"),
    "user": N_("user %(id)s"),
    "ward": N_("ward %(id)s"),
    "channel": N_("channel %(id)s"),
}


@dataclass(frozen=True, slots=True)
class DirectoryEdit:
    """Changes records within one transaction. `directory` follows, so later changes can build on it."""

    db: Connection
    directory: Directory
    who: str

    def add(self, *new: Record, returning: bool = False) -> None:
        """Only a `returning` wearer may have the id of a removed one, since its history comes with it."""
        wearer_ids = [checked_id(record.id, "wearer") for record in new if isinstance(record, Wearer)]
        with_history = set() if returning else former_wearers.with_history(self.db, wearer_ids)
        checked = []
        for record in new:
            if self.holds(record):
                raise FallwiseError(
                    _(
                        "The %(record)s exists already. Choose another id, or remove it first.",
                        record=_name(record),
                    )
                )
            if isinstance(record, Wearer) and record.id in with_history:
                raise FallwiseError(
                    _(
                        "The id %(id)s still has a former wearer's history. Choose another, or erase that. "
                        "`fallwise wearer add --returning` enrols the same person again.",
                        id=record.id,
                    )
                )
            checked.append(_checked(record, self.directory))
            _of_its_kind(self.directory, record)[_key(record)] = checked[-1]
        self.add_unchecked(*checked)

    def add_unchecked(self, *new: Record) -> None:
        """In a few statements however many there are, since alerts wait for this transaction to be stored."""
        former_wearers.forget(self.db, [record.id for record in new if isinstance(record, Wearer)])
        records.put_new(self.db, *new)
        for record in new:
            _of_its_kind(self.directory, record)[_key(record)] = record
        audit.record_all(
            self.db,
            self.who,
            [self._line("add", each, changes_between(None, each, self.directory)) for each in new],
        )
        for record in new:
            self._audit_wearers_of(None, record)

    def holds(self, record: Record) -> bool:
        return _key(record) in _of_its_kind(self.directory, record)

    def change(self, record: R, **fields: Any) -> R:
        """Sets these fields of the stored record that has this one's id."""
        old = stored(self.directory, record)
        new = _checked(replace(old, **_consequences(old, fields) | fields), self.directory)
        changes = changes_between(old, new, self.directory)
        self._put(new, replacing=fields)
        if changes:
            self.audit("change", new, changes)
        self._audit_wearers_of(old, new)
        return new

    def change_site_defaults(self, **fields: Any) -> AlertDefaults:
        old = self._site_defaults()
        new = _validated(replace(old, **fields), _("site"))
        for other in references.referred_to(new):
            stored(self.directory, other)
        self._put_document(SITE_DEFAULTS_DOCUMENT, msgspec.to_builtins(new))
        if changes := changes_between(old, new, self.directory):
            audit.record(self.db, self.who, "site.change", "site", _field_names(changes), changes=changes)
        return new

    def remove(self, record: Record) -> None:
        """With all that depends on it. A wearer's incidents stay, closed, until their data is erased."""
        record = stored(self.directory, record)
        self._drop_references(record)
        self.audit("remove", record)
        self._delete(record)

    def merge_wards(self, ward_id: str, into: str) -> None:
        """The other ward takes this one's wearers and staff, and its place in every step."""
        ward = stored(self.directory, Ward(ward_id))
        heir = stored(self.directory, Ward(into))
        if ward.id == heir.id:
            raise FallwiseError(_("Choose another ward to merge it into."))
        self._drop_references(ward, heir.id)
        self.audit("merge", ward, [Change("ward", ward.name or ward.id, heir.name or heir.id)])
        self._delete(ward)

    def audit(self, verb: str, record: Record, changes: list[Change] | None = None) -> None:
        audit.record_all(self.db, self.who, [self._line(verb, record, changes or [])])

    def _line(self, verb: str, record: Record, changes: list[Change]) -> NewLine:
        return NewLine(
            action=f"{records.kind_of(record)}.{verb}",
            subject=records.key_of(record),
            subject_name=_shown_name(record, self.directory),
            detail=_field_names(changes) if verb == "change" else "",
            wearer=record.id if isinstance(record, Wearer) else getattr(record, "wearer", None),
            changes=changes,
        )

    def _site_defaults(self) -> AlertDefaults:
        """As this transaction has left them. The directory keeps its first reading."""
        return Directory(documents=self.directory.documents).site_defaults

    def _put(self, record: Record, replacing: Mapping[str, Any] | None = None) -> None:
        records.put(self.db, record, replacing=replacing or ())
        _of_its_kind(self.directory, record)[_key(record)] = record

    def _put_document(self, name: str, document: dict[str, Any]) -> None:
        records.put_document(self.db, name, document)
        assert isinstance(self.directory.documents, dict)
        self.directory.documents[name] = document

    def _drop_references(self, gone: Record, heir: str | None = None) -> None:
        directory = self.directory
        holders: list[Record] = [
            *directory.users.values(),
            *directory.wearers.values(),
            *directory.wards.values(),
        ]
        for holder in holders:
            if holder is not gone and (fields := references.fields_without(holder, gone, heir)):
                self.change(holder, **fields)
        if fields := references.fields_without(self._site_defaults(), gone, heir):
            self.change_site_defaults(**fields)

    def _delete(self, record: Record) -> None:
        records.delete(self.db, record, *references.dependants(record, self.directory))
        del _of_its_kind(self.directory, record)[_key(record)]
        match record:
            case Wearer():
                wearer_states.close(self.db, record.id, self.who, time.time())
                emergency_cards.delete(self.db, record.id)
                former_wearers.remember(self.db, record, time.time())
            case Device() if record.wearer in self.directory.wearers:
                self._put(replace(self.directory.wearers[record.wearer], had_device=True))
            case Ward():
                former = self.directory.documents.get(FORMER_WARDS_DOCUMENT, {})
                self._put_document(FORMER_WARDS_DOCUMENT, former | {record.id: record.name or record.id})

    def _audit_wearers_of(self, old: Record | None, new: Record) -> None:
        """Each wearer whom a user gains or loses has a line of their own, which goes with their erasure."""
        if not isinstance(new, User):
            return
        had = set(old.wearers if isinstance(old, User) else ())
        for wearer in sorted(had ^ set(new.wearers)):
            name = self.directory.wearer(wearer).name or wearer
            change = Change("wearers", name, None) if wearer in had else Change("wearers", None, name)
            audit.record(
                self.db,
                self.who,
                "user.change",
                new.id,
                "wearers",
                wearer=wearer,
                subject_name=new.name or new.id,
                changes=[change],
            )


def stored(directory: Directory, record: R) -> R:
    """The directory's record with this one's id."""
    found: R | None = _of_its_kind(directory, record).get(_key(record))
    if found is None:
        raise FallwiseError(
            _(
                "There is no %(record)s. `fallwise %(kind)s list` shows them.",
                record=_name(record),
                kind=records.kind_of(record),
            )
        )
    return found


def all_wards(directory: Directory) -> list[Ward]:
    """The present wards, and after them those that were removed or merged, whose past figures stay."""
    former = directory.documents.get(FORMER_WARDS_DOCUMENT, {})
    gone = [ward for ward in former if ward not in directory.wards]
    return [
        *directory.wards.values(),
        *(Ward(ward, _("%(ward)s (former)", ward=former[ward])) for ward in gone),
    ]


def _consequences(old: Record, fields: Mapping[str, Any]) -> dict[str, Any]:
    """The other fields that must follow a change."""
    if isinstance(old, Wearer) and old.ward and fields.get("ward", old.ward) != old.ward:
        # Their own steps move with them, or they would go on paging the ward that they have left.
        return {
            name: with_ward_replaced(getattr(old, name), old.ward, fields["ward"]) for name in STEP_FIELDS
        }
    if isinstance(old, User) and not old.active(time.time()):
        # Their duty ended with their access. If that is renewed, they may be anywhere.
        return {"on_duty": ()}
    return {}


def _checked(record: R, directory: Directory) -> R:
    checked_id(record.id, records.kind_of(record))
    record = _validated(record, _name(record))
    for other in references.referred_to(record):
        if not (isinstance(record, Ward) and other == Ward(record.id)):
            stored(directory, other)
    # Both answer on a topic that ends with their id, and a device must not pass for a caregiver.
    is_new_user = isinstance(record, User) and record.id not in directory.users
    if (isinstance(record, Device) and record.id in directory.users) or (
        is_new_user and any(record.id == device for _wearer, device in directory.devices)
    ):
        raise FallwiseError(
            _("A device and a user cannot both have the id %(id)s. Choose another.", id=record.id)
        )
    if isinstance(record, Device) and record.pinned and record.position is None:
        raise FallwiseError(_("Only a device with a position can be pinned. Give its position."))
    if isinstance(record, Wearer):
        steps = {
            name: with_ward_replaced(getattr(record, name), OWN_WARD, record.ward) for name in STEP_FIELDS
        }
        return replace(record, **steps)
    if isinstance(record, User):
        return replace(record, on_duty=tuple(ward for ward in record.on_duty if ward in record.wards))
    return record


def _validated(record: S, name: str) -> S:
    try:
        record = msgspec.convert(msgspec.to_builtins(record), type(record))
        msgspec.json.encode(record)
    except (msgspec.ValidationError, UnicodeError) as error:
        cause = re.sub(r"`str` matching regex '\^\[\^.*'", "text on one line", str(error)).replace("$.", "")
        raise FallwiseError(
            _("The %(record)s cannot be stored: %(cause)s.", record=name, cause=cause)
        ) from None
    return record


def _shown_name(record: Record, directory: Directory) -> str:
    """A device's or a channel's id follows the name of its owner."""
    if isinstance(record, Device | Channel) and record.wearer:
        return f"{directory.wearer(record.wearer).name or record.wearer}: {record.id}"
    if isinstance(record, Channel) and record.user:
        return f"{directory.user_name(record.user)}: {record.id}"
    return getattr(record, "name", "") or record.id


def _field_names(changes: list[Change]) -> str:
    return ", ".join(change.field for change in changes)


def _of_its_kind(directory: Directory, record: Record) -> MutableMapping[Any, Any]:
    found: Mapping[Any, Any] = getattr(directory, f"{records.kind_of(record)}s")
    assert isinstance(found, MutableMapping)
    return found


def _key(record: Record) -> object:
    return (record.wearer, record.id) if isinstance(record, Device) else record.id


def _name(record: Record) -> str:
    wearer = record.wearer if isinstance(record, Device) else ""
    return _(_KINDS[records.kind_of(record)], id=record.id[:64], wearer=wearer[:64])
