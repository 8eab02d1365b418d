"""Prints a made-up year of hourly air temperatures, for layered_wall.toml."""

import math
import random

HOURS = 8760
# The part of the weather's departure from the seasons that is left an hour later.
PERSISTENCE = 0.98

generator = random.Random(1)
departure = 0.0
print("hour,air")
for hour in range(HOURS):
    departure = PERSISTENCE * departure + generator.gauss(0, 0.6)
    seasons = 10 - 9 * math.cos(math.tau * hour / HOURS)
    day = -4 * math.cos(math.tau * (hour - 3) / 24)
    print(f"{hour},{seasons + day + departure:.1f}")
