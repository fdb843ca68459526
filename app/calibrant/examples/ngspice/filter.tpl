ptf ~
A second-order low-pass filter, given a step of one volt
V1 in 0 PULSE(0 1 0 1n 1n 1 2)
R1 in a ~resistance ~
L1 a out ~inductance ~
C1 out 0 ~capacitance~
RLOAD out 0 2k
.tran 1u 2m
.meas tran peak_voltage MAX v(out)
.meas tran half_time WHEN v(out)=0.5 RISE=1
.meas tran peak_current MAX i(L1)
.end
