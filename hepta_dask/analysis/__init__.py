"""From an atlas of eddies to tables, maps, colocations and composites, in bounded memory."""
