"""A recommendation in sentences, and as a table."""

from collections.abc import Callable, Sequence
from textwrap import fill
from typing import Any

from sim.advice.answers import Answer, Choice, Rival
from sim.measure.limits import limit_key
from sim.report.summary import number
from sim.report.summary_rows import listed
from sim.report.text_tables import cells_text

_CODES = {"polar": "a polar code", "ldpc": "an LDPC code", "convolutional": "a convolutional code"}


def _parts(choice: Choice) -> list[str]:
    parts = []
    if choice["fec"]:
        parts.append(f"{_CODES[choice['fec']]} of rate {choice['fec_rate']:.2f}")
    if choice["clip_ratio_db"] is not None:
        parts.append(f"crest reduction at a clip ratio of {choice['clip_ratio_db']:z.3g} dB")
    return parts


def _described(choice: Choice) -> str:
    parts = _parts(choice)
    return choice["scheme"] + (f", with {listed(parts)}" if parts else "")


def _short(choice: Choice) -> str:
    name = choice["scheme"]
    if choice["clip_ratio_db"] is None:
        return name
    return f"{name} {'and' if ' with ' in name else 'with'} crest reduction"


def _power(choice: Choice) -> str:
    return f"{choice['saturated_snr_db']:z.2f} ± {max(choice['uncertainty_db'], 0.01):.2f} dB"


def _against(rival: Rival, winner: Choice) -> str:
    more = rival["saturated_snr_db"] - winner["saturated_snr_db"]
    difference = f"or {abs(more):.1f} dB {'more' if more > 0 else 'less'}"
    return f"{_power(rival)}, {'which is a tie' if rival['tie'] else difference}"


def _is(rival: Rival | None, winner: Choice) -> bool:
    return rival is not None and winner.items() <= rival.items()


def sentences(answer: Answer, target_bler: float) -> list[str]:
    """What to build, what it needs, and what else came near."""
    if (winner := answer["winner"]) is None:
        return [answer["problem"] or "", *answer["left_out"]]
    guards = f"leave guard tones empty ({winner['guard_tones']})" if winner["guard_tones"] else None
    output = "" if winner["output_dbm"] is None else f", which gives {winner['output_dbm']:.1f} dBm"
    steps = [
        f"Use a window of {winner['window']} samples",
        guards,
        f"keep the {winner['predistorter']} predistorter" if winner["predistorter"] else None,
        f"back the amplifier's output off by {winner['output_backoff_db']:.2f} dB{output}",
    ]
    limit = winner["limited_by"]
    found = [
        f"For {answer['bits']} bits a symbol, build {_described(winner)}. "
        f"{listed(list(filter(None, steps)))}.",
        f"It needs a saturated power of {_power(winner)} over the noise, for a block error rate of "
        f"{target_bler:g}. "
        + (f"The limit that binds is {limit_key(limit)}." if limit else "No limit binds."),
    ]
    if winner["echoes_overlap"]:
        found[0] += (
            " The channel's last echoes reach into the next symbol. "
            "The power below allows for that interference."
        )
    if rival := answer["runner_up"]:
        found.append(f"The runner-up is {_short(rival)}, at {_against(rival, winner)}.")
    if any(each["saturated_snr_db"] < winner["saturated_snr_db"] for each in answer["finalists"]):
        found.append("A tie goes to the simpler transmitter.")
    if (own := answer["own"]) and own != answer["runner_up"]:
        found.append(f"The best of your own is {_short(own)}, at {_against(own, winner)}.")
    if _is(plain := answer["plain_ofdm"], winner):
        found.append("Nothing beats plain OFDM here.")
    elif plain:
        found.append(f"The best plain OFDM is {plain['scheme']}, at {_against(plain, winner)}.")
    else:
        found.append("Plain OFDM does not meet the limits and the target.")
    if gain := _predistorter_gain(answer):
        found.append(f"A predistorter would gain {gain}.")
    return found + answer["left_out"]


def _predistorter_gain(answer: Answer) -> str | None:
    winner, linear = answer["winner"], answer["with_predistorter"]
    if winner is None or linear is None:
        return None
    gain = winner["saturated_snr_db"] - linear["saturated_snr_db"]
    spread = winner["uncertainty_db"] + linear["uncertainty_db"]
    return "nothing" if round(gain, 1) <= 0 else f"{gain:.1f} ± {max(spread, 0.1):.1f} dB"


def _frontier_text(answers: Sequence[Answer], target_bler: float, width: int) -> list[str]:
    headings = "Bits", "Build", "Code rate", "Clip ratio (dB)", "Needs (dB)", "Limited by"
    cells = [[*headings, "Runner-up", "Its loss (dB)", "Plain OFDM's loss (dB)"]]
    for answer in answers:
        if (winner := answer["winner"]) is None:
            continue
        second = answer["runner_up"]
        cells.append(
            [
                str(answer["bits"]),
                winner["scheme"],
                f"{winner['fec_rate']:.2f}" if winner["fec"] else "–",
                number(winner["clip_ratio_db"], ".3g"),
                _power(winner).removesuffix(" dB"),
                winner["limited_by"] or "–",
                second["scheme"] if second else "–",
                *(_loss(each, winner) for each in (second, answer["plain_ofdm"])),
            ]
        )
    notes = [
        "The column Needs gives the amplifier's saturated power over the noise, with its 95% "
        f"interval. It is for a block error rate of {target_bler:g}. "
        "A tie goes to the simpler transmitter."
    ]
    if gains := _by_sizes(answers, _predistorter_gain):
        gained = [f"{gain} at {sizes} bits" for gain, sizes in gains.items()]
        notes.append(f"A predistorter would gain {'; '.join(gained)}.")
    notes += [
        each for each in answers[0]["left_out"] if all(each in a["left_out"] for a in answers)
    ]
    problems = _by_sizes(answers, lambda answer: answer["problem"])
    failures = [f"For {sizes} bits: {problem}" for problem, sizes in problems.items()]
    if len(cells) == 1:
        return [fill(each, width) for each in failures]
    return [cells_text(cells, (1, 5, 6), width), *(fill(each, width) for each in notes + failures)]


def _by_sizes(answers: Sequence[Answer], said: Callable[[Answer], str | None]) -> dict[str, str]:
    """Each thing that is said, with a list of the payloads of which it holds."""
    sizes: dict[str, list[str]] = {}
    for answer in answers:
        if text := said(answer):
            sizes.setdefault(text, []).append(str(answer["bits"]))
    return {text: listed(each) for text, each in sizes.items()}


def _loss(rival: Rival | None, winner: Choice) -> str:
    if rival is None or _is(rival, winner):
        return "–"
    return (
        "tie" if rival["tie"] else f"{rival['saturated_snr_db'] - winner['saturated_snr_db']:.1f}"
    )


def recommendation_text(answers: Sequence[Answer], target_bler: float, width: int = 100) -> str:
    if len(answers) == 1:
        first, *rest = sentences(answers[0], target_bler)
        paragraphs = [first, *rest[:1], " ".join(rest[1:])]
        return "\n\n".join(fill(each, min(width, 100)) for each in paragraphs if each)
    return "\n\n".join(_frontier_text(answers, target_bler, width))


def recommendation_rows(answers: Sequence[Answer]) -> list[dict[str, Any]]:
    """Every confirmed transmitter, for recommendation.csv."""
    rows = []
    for answer in answers:
        roles: list[tuple[str, Choice | None]] = [("winner", answer["winner"])]
        roles += [
            ("finalist", each) for each in answer["finalists"] if each != answer["plain_ofdm"]
        ]
        roles += [
            ("plain OFDM", answer["plain_ofdm"]),
            ("predistorted", answer["with_predistorter"]),
        ]
        for role, choice in roles:
            if choice:
                rows.append({"asked_bits": answer["bits"], "role": role, **choice})
    return rows
