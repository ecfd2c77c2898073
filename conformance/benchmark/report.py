"""The figures of one run, as text and as a chart."""

import statistics
from dataclasses import dataclass, field
from html import escape


@dataclass
class Report:
    #: For each kind of work, fmgate's speed as a multiple of PostgreSQL's, and DuckDB's if it took part.
    speeds: dict[str, list[float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add(self, work: str, *runs: list[float]) -> None:
        """Each run has the seconds of fmgate, PostgreSQL and maybe DuckDB. Several give their geometric mean."""
        ours, postgres, *duck = (statistics.geometric_mean(times) for times in zip(*runs, strict=True))
        self.speeds[work] = [postgres / taken for taken in [ours, *duck]]

    def note(self, text: str) -> None:
        self.notes.append(text)

    def text(self) -> str:
        lines = ["| Work | fmgate against PostgreSQL | DuckDB against PostgreSQL | fmgate's time over DuckDB's |"]
        lines.append("|---|---|---|---|")
        for work, (ours, *duck) in self.speeds.items():
            peer = f"{duck[0]:.1f}x | {duck[0] / ours:.2f}" if duck else " | "
            lines.append(f"| {work} | {ours:.2f}x | {peer} |")
        return "\n".join([*lines, "", *(f"- {note}" for note in self.notes)])

    def chart(self) -> str:
        left, step = 290, 40
        unit = 380 / max(max(speeds) for speeds in self.speeds.values())
        height = 50 + step * len(self.speeds)
        parts = [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="780" height="{height}" font-family="sans-serif"'
            ' font-size="13"><rect width="100%" height="100%" fill="white"/>',
            f'<text x="{left}" y="20" font-weight="bold">Speed as a multiple of PostgreSQL 15\'s (dashed line)</text>',
        ]
        for row, (work, speeds) in enumerate(self.speeds.items()):
            top = 36 + row * step
            parts.append(f'<text x="{left - 8}" y="{top + 12}" text-anchor="end">{escape(work)}</text>')
            for place, (speed, name, color) in enumerate(
                zip(speeds, ["", " DuckDB"], ["#1f6fb2", "#bbb"], strict=False)
            ):
                y, width = top + 16 * place, speed * unit
                parts.append(f'<rect x="{left}" y="{y}" width="{width:.0f}" height="14" fill="{color}"/>')
                parts.append(f'<text x="{left + max(width, unit) + 5:.0f}" y="{y + 12}">{speed:.1f}x{name}</text>')
        parts.append(f'<path d="M{left + unit:.0f} 30V{height - 10}" stroke="black" stroke-dasharray="3"/></svg>')
        return "\n".join(parts) + "\n"
