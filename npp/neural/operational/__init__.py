"""This package holds `operational`, one model for a region's numbers of earthquakes and their map.

Read the files in this order:

1. `crowding` describes each event by what came before it. `kernels` turns the outputs of the
   network in `pretrained` into that event's kernels, and `described` keeps both.
2. `zones` finds the open aftershock zones, and `swarms` the swarms that open or prolong one.
   `magnitudes` follows the law of magnitudes outside them, and `state` joins all that is known of a
   catalog.
3. `rates` gives the scores. `expected` gives a period's map, through the `cascade` of the events
   that `offspring` describes. `simulation` and `zone_locations` draw catalogs with that mean.
4. `model` puts these behind the interface of all models.

Only a fit needs torch: `examples` samples a catalog, and `likelihood` scores its maps. `training`
maximises that over the network's weights, and `adjusting` over a few factors, for `fitting`.
"""
