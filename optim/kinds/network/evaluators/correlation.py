"""Why an assembly's two sources of delay come together, by a linear response to one more failure.

Below the top, an assembly waits both for its supplier and for sub-parts, which wait for that same
supplier. A run of failures fills the supplier's pipelines of both, so the two are not independent.
Ignoring that can understate backorders by a third.

Let X be the assembly's pipeline at the supplier, and V the number at the site that wait for
sub-parts. A failure that the supplier repairs stays in X for the repair time T, and for longer if a
sub-part is short. The sub-part that it needs is away for a mean time L. For the first w of that,
the mean wait in a shortage, it delays that repair alone; from then on it keeps others waiting. The
covariance of the two pipelines is the rate of such failures, times the overlap of those spans. Each
supplier further up adds its own, as far as both parts are short there. The slope of V in the
sub-part's pipeline then gives Cov(X, V).
"""

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.kinds.network.evaluators.pipelines import State
from optim.kinds.network.inputs.flows import Flows, Links

# A linear response misses that both counts rise faster in the worst runs, which are what a stock is
# for. Over 134 random networks, this factor takes most of the bias against simulation away.
_IN_THE_TAIL = 1.2


def covariance(flows: Flows, state: State, links: Links, sites: Ints) -> Floats:
    """Each link's part of Cov(X, V), as `[link, site]`, at sites of one level below the top.

    `state` must be complete for the sub-parts, and for the assemblies at the sites above.
    """
    assembly = flows.inputs.structure.parent[links.link, None]
    between = _at_supplier(flows, state, links, sites, flows.inputs.repair_time[assembly, sites])
    slope = flows.link_share[links.link[:, None], sites] * _slope(flows, state, links, sites)
    return _IN_THE_TAIL * slope * between


def _at_supplier(flows: Flows, state: State, links: Links, below: Ints, lag: Floats) -> Floats:
    """The covariance of the assembly's and the sub-part's pipelines at the suppliers of some sites.

    At those sites, the sub-part's is looked at `lag` earlier than the assembly's.
    """
    inputs = flows.inputs
    link, parent, child = (each[:, None] for each in links)
    assembly = inputs.structure.parent[link]
    sub_part = inputs.structure.child[link]
    lag = lag + inputs.ship_time[sub_part, below] - inputs.ship_time[assembly, below]
    sites = inputs.sites.supplier[below]
    rate = np.maximum(flows.rate[sub_part, sites], 1e-300)
    short = state.unfilled[child, sites]
    repair = inputs.repair_time[assembly, sites]
    unordered = (inputs.lot[sub_part, sites] - 1) / 2
    away = (state.pipeline[child, sites].mean - unordered) / rate
    wait = state.waiting[child, sites].mean / np.maximum(rate * short, 1e-300)
    # The repair may have met a shortage too, the likelier the more of the pipeline is the same.
    same = np.maximum(1 - np.abs(repair - lag) / np.maximum(away, 1e-300), 0)
    held_up = short ** (1 - same * (1 - short))
    delaying = (lag + wait, lag + away)
    span = _overlap(0, repair, *delaying) + held_up * _overlap(repair, repair + away, *delaying)
    own = flows.link_share[link, sites] * rate * span
    if inputs.sites.level[sites[0]] == 0:
        return own
    above = inputs.sites.supplier[sites]
    upper = _at_supplier(flows, state, links, sites, lag)
    means = state.pipeline[parent, above].mean * state.pipeline[child, above].mean
    first = state.unfilled[parent, above]
    second = state.unfilled[child, above]
    rho = np.minimum(upper / np.sqrt(np.maximum(means, 1e-300)), 1)
    both_short = np.minimum(first, second) * np.maximum(first, second) ** (1 - rho)
    shares = flows.supplier_share[assembly, sites] * flows.supplier_share[sub_part, sites]
    return own + upper * both_short * shares


def _slope(flows: Flows, state: State, links: Links, sites: Ints) -> Floats:
    """What one more unit in the supplier's pipeline adds to each sub-part's backorders."""
    rows, first, which = np.unique(links.child, return_index=True, return_inverse=True)
    here = np.ix_(rows, sites)
    above = np.ix_(rows, flows.inputs.sites.supplier[sites])
    share = flows.supplier_share[np.ix_(flows.inputs.structure.child[links.link[first]], sites)]
    waiting, _ = state.pipeline[above][None].short(state.stock[above] - np.arange(2)[:, None, None])
    now, then = state.own[here].plus(share, waiting).short(state.stock[here])[0].mean
    return np.maximum(then - now, 0)[which]


def _overlap(
    start: Floats | float, stop: Floats, other_start: Floats, other_stop: Floats
) -> Floats:
    return np.maximum(np.minimum(stop, other_stop) - np.maximum(start, other_start), 0)
