"""Calendars, day counts, indices and schedules. `sabrlmm.market` exports what is public."""
