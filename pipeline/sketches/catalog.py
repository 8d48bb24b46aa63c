"""Lists the estimator of every sketch type and algorithm. A type's first algorithm is its default."""

from typing import Any

from pipeline.sketches import count, majority, misra_gries, missing, quantiles, reservoir, spread
from pipeline.sketches.cardinality import hll, minhash
from pipeline.sketches.estimator import Estimator
from pipeline.sketches.moments import ams, count_sketch, cumulants, head_tail, tug_of_war

ESTIMATORS: tuple[type[Estimator[Any]], ...] = (
    hll.DistinctByHll,
    minhash.DistinctByMinHash,
    count_sketch.F2ByCountSketch,
    tug_of_war.F2ByTugOfWar,
    head_tail.MomentByHeadTail,
    ams.MomentByAms,
    cumulants.MomentByCumulants,
    misra_gries.HeavyHitters,
    majority.Majority,
    reservoir.Sample,
    missing.Missing,
    count.Count,
    spread.Spread,
    quantiles.Quantiles,
)
