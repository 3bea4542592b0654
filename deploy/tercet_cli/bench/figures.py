"""What a run measured."""

from pydantic import BaseModel


class Figures(BaseModel):
    orders: int
    merchants: int
    cores: int
    hop_per_second: float
    path_per_second: float
    hop_idle_ms: float
    sale_idle_ms: float
    close_seconds: float
    whole_traces: int
    cpu_ms_per_order: dict[str, float]
    audit: str
    is_sound: bool

    def __str__(self) -> str:
        rates = f"{self.path_per_second:,.0f}", f"{self.hop_per_second:,.0f}"
        times = f"{self.sale_idle_ms:.1f}", f"{self.hop_idle_ms:.1f}"
        cpu = ", ".join(f"{name} {ms:.2f}" for name, ms in self.cpu_ms_per_order.items())
        row = "{:26}{:>10}{:>10}{:>9}".format
        lines = [
            f"{self.orders:,} sales of five lines, {self.merchants} merchants, {self.cores} cores",
            "",
            row("", "Tercet", "Bare hop", "Ratio"),
            row("Orders a second", *rates, f"1/{self.hop_per_second / self.path_per_second:.1f}"),
            row(
                "Idle HTTP sale, median ms", *times, f"{self.sale_idle_ms / self.hop_idle_ms:.1f}×"
            ),
            "",
            f"Orders with a span in all six services: {self.whole_traces:,}",
            f"Closing and settling their batches: {self.close_seconds:.1f} s",
            *([f"CPU ms for an order: {cpu}"] if cpu else []),
            self.audit,
        ]
        return "\n".join(lines)
