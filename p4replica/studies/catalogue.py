"""The studies that users name, in the order that `all` runs them."""

from p4replica.studies import (
    approximation,
    asymptotic,
    emulated,
    formula_error,
    real_networks,
    replica_gain,
    schemes,
    sync_rate,
    throughput,
)

STUDIES = {
    study.name: study
    for study in (
        sync_rate.STUDY,
        approximation.STUDY,
        replica_gain.STUDY,
        asymptotic.STUDY,
        formula_error.STUDY,
        real_networks.STUDY,
        schemes.STUDY,
        emulated.STUDY,
        throughput.STUDY,
    )
}
