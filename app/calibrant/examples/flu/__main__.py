"""python -m calibrant.examples.flu CONTACTS DAYS_UP DAYS_IN_BED

Boys are susceptible, then infectious while they are still up, then in bed, then back in class.
It writes the number in bed on each day, and how many have been ill by then.
"""

import sys
from datetime import date, timedelta

BOYS, FIRST_DAY, DAYS, STEPS_A_DAY = 763, date(1978, 1, 22), 14, 100

if __name__ == "__main__":
    contacts, days_up, days_in_bed = map(float, sys.argv[1:])
    susceptible, infectious, in_bed = BOYS - 1.0, 1.0, 0.0
    print("date,in_bed,ever_ill")
    for day in range(DAYS):
        for _ in range(STEPS_A_DAY):
            caught = contacts * susceptible * infectious / BOYS / STEPS_A_DAY
            to_bed, to_class = (
                infectious / days_up / STEPS_A_DAY,
                in_bed / days_in_bed / STEPS_A_DAY,
            )
            susceptible, infectious = susceptible - caught, infectious + caught - to_bed
            in_bed += to_bed - to_class
        print(f"{FIRST_DAY + timedelta(day)},{in_bed},{BOYS - susceptible}")
