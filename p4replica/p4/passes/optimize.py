"""All passes, in their order."""

from p4replica.p4.passes.blocks import shrink_blocks
from p4replica.p4.passes.masks import remove_idle_masks
from p4replica.p4.passes.parts import SCALARS, Json
from p4replica.p4.passes.repeats import compute_repeats_once
from p4replica.p4.passes.scopes import gather_variables, move_into_scopes
from p4replica.p4.passes.temporaries import share_temporaries


def optimize(pipeline: Json) -> None:
    """Change a BMv2 JSON in place."""
    gather_variables(pipeline)
    remove_idle_masks(pipeline)
    compute_repeats_once(pipeline)
    scopes = move_into_scopes(pipeline)
    for header in SCALARS, *scopes:
        share_temporaries(pipeline, header)
    shrink_blocks(pipeline)
