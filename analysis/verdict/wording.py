"""The verdict in sentences: its first line, its reasons and its doubts."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from analysis.measure.queues.doubts import Doubt
from analysis.verdict.check import Check, Evidence, Outcome

_LEADS: dict[Outcome, str] = {
    "disagrees": "Failed",
    "agrees": "Confirmed",
    "inconclusive": "Not confirmed",
    "not applicable": "Theory does not cover",
}


def headline(checks: Sequence[Check]) -> str:
    """What failed, what was confirmed and how sharply, and what was not or could not be."""
    counts: defaultdict[str, Counter[Outcome]] = defaultdict(Counter)
    widest: dict[str, float] = {}
    for check in checks:
        if check.subject:
            counts[check.subject] += _cases(check)
            if check.within:
                widest[check.subject] = max(check.within, widest.get(check.subject, 0))

    def named(subject: str, outcome: Outcome) -> str:
        own, total = counts[subject][outcome], counts[subject].total()
        notes = [f"{own:,} of {total:,}"] if own < total else []
        if outcome == "agrees" and subject in widest:
            notes.append(f"to within {max(widest[subject], 0.01):.0%}")
        return subject + (f" ({', '.join(notes)})" if notes else "")

    return " ".join(
        f"{lead}: {', '.join(subjects)}."
        for outcome, lead in _LEADS.items()
        if (subjects := [named(subject, outcome) for subject in counts if counts[subject][outcome]])
    )


def sentences(checks: Sequence[Check]) -> list[str]:
    """A sentence for each check. Checks that say the same thing share one."""
    first_names: dict[str, str] = {}
    for check in checks:
        first_names.setdefault(check.detail, check.name)
    return [_sentence(f"{name}: {detail}") for detail, name in first_names.items()]


def doubts(checks: Sequence[Check], evidence: Evidence) -> list[str]:
    """A sentence for each subject of these checks, and for each mark on a measured wait.

    There are few of either, so all can be shown, however many nodes and phases there are.
    """
    by_subject: defaultdict[str, dict[str, Check]] = defaultdict(dict)
    for check in checks:
        by_subject[check.subject][check.name] = check
    found: dict[str, str] = {}
    for own in by_subject.values():
        *others, last = own.values()
        more = f" (and in {_count(len(others), 'other phase')})" if others else ""
        found.setdefault(last.detail, _sentence(f"{last.name}{more}: {last.detail}"))
    said = " ".join(found)
    return [
        *found.values(),
        *(text for cause, text in _marked_waits(evidence) if cause not in said),
    ]


def _cases(check: Check) -> Counter[Outcome]:
    if check.confirmed is None:
        return Counter({check.outcome: check.cases})
    failed = sum(mark == "off" for mark in check.waits.values())
    unsure = check.cases - check.confirmed - failed
    return Counter({"agrees": check.confirmed, "disagrees": failed, "inconclusive": unsure})


def _marked_waits(evidence: Evidence) -> Iterator[tuple[str, str]]:
    """For each mark, the cause of its last case and a sentence."""
    cases: defaultdict[str, list[tuple[int, str, Doubt]]] = defaultdict(list)
    for number, queues in enumerate(evidence.queues):
        if queues:
            for name, doubt in zip(queues.nodes.names, queues.nodes.doubts, strict=True):
                if doubt:
                    cases[doubt.mark].append((number, name, doubt))
    for mark, (*others, (number, name, doubt)) in cases.items():
        more = f", like {_count(len(others), 'other')}," if others else ""
        wait = f'the wait of "{name}"{evidence.where(number).replace(",", " in")}{more}'
        yield doubt.cause, _sentence(f'{wait} is marked "{mark}": {doubt.cause}')


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number > 1)}"


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:].rstrip('.')}."
