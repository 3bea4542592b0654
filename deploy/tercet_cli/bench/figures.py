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
        rate = f"1/{self.hop_per_second / self.path_per_second:.1f}"
        idle = f"{self.sale_idle_ms / self.hop_idle_ms:.1f}×"
        cpu = ", ".join(f"{name} {ms:.2f}" for name, ms in self.cpu_ms_per_order.items())
        return "\n".join(
            [
                f"{self.orders:,} sales of five lines, {self.merchants} merchants, {self.cores} cores",
                "",
                f"{'':26}{'Tercet':>10}{'Bare hop':>10}{'Ratio':>9}",
                f"{'Orders a second':26}{self.path_per_second:10,.0f}{self.hop_per_second:10,.0f}{rate:>9}",
                f"{'Idle HTTP sale, median ms':26}{self.sale_idle_ms:10.1f}{self.hop_idle_ms:10.1f}{idle:>9}",
                "",
                f"Orders with a span in all six services: {self.whole_traces:,}",
                f"Closing and settling their batches: {self.close_seconds:.1f} s",
                *([f"CPU ms for an order: {cpu}"] if cpu else []),
                self.audit,
            ]
        )
