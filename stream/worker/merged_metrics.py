"""The metrics of a worker's processes, as those of one."""

from collections.abc import Callable, Iterable, Iterator
from copy import copy

from prometheus_client.core import Metric, Sample
from prometheus_client.registry import Collector

_SUMMED_GAUGES = ("process_resident_memory_bytes", "process_virtual_memory_bytes")


class MergedMetrics(Collector):
    """Counts and memory are summed. Of other gauges the first stands: in a rebalance, two may show one partition."""

    def __init__(self, *sources: Callable[[], Iterable[Metric]]) -> None:
        self.sources = sources

    def collect(self) -> Iterator[Metric]:
        families: dict[str, tuple[Metric, dict[object, Sample]]] = {}
        for family in (each for source in self.sources for each in source()):
            _, samples = families.setdefault(family.name, (copy(family), {}))
            for sample in family.samples:
                key = sample.name, frozenset(sample.labels.items())
                if key not in samples:
                    samples[key] = sample
                elif _adds_up(family, sample):
                    samples[key] = sample._replace(value=samples[key].value + sample.value)
        for family, samples in families.values():
            family.samples = list(samples.values())
            yield family


def _adds_up(family: Metric, sample: Sample) -> bool:
    return family.name in _SUMMED_GAUGES if family.type == "gauge" else not sample.name.endswith("_created")
