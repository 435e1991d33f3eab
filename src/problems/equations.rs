//! The right-hand sides of the small stiff problems.

use halode_expr::scalar::Scalar;
use std::f64::consts::PI;

pub(super) fn rober<S: Scalar>(y: &[S], dy: &mut [S]) {
    dy[0] = -0.04 * y[0] + 1e4 * y[1] * y[2];
    dy[2] = 3e7 * y[1] * y[1];
    dy[1] = -dy[0] - dy[2];
}

pub(super) fn rober_dae<S: Scalar>(y: &[S], dy: &mut [S]) {
    rober(y, dy);
    dy[2] = y[0] + y[1] + y[2] - 1.0;
}

pub(super) fn hires<S: Scalar>(y: &[S], dy: &mut [S]) {
    let (y, dy) = (&y[..8], &mut dy[..8]);
    let binding = 280.0 * y[5] * y[7];
    dy[0] = -1.71 * y[0] + 0.43 * y[1] + 8.32 * y[2] + 0.0007;
    dy[1] = 1.71 * y[0] - 8.75 * y[1];
    dy[2] = -10.03 * y[2] + 0.43 * y[3] + 0.035 * y[4];
    dy[3] = 8.32 * y[1] + 1.71 * y[2] - 1.12 * y[3];
    dy[4] = -1.745 * y[4] + 0.43 * y[5] + 0.43 * y[6];
    dy[5] = -binding + 0.69 * y[3] + 1.71 * y[4] - 0.43 * y[5] + 0.69 * y[6];
    dy[6] = binding - 1.81 * y[6];
    dy[7] = -dy[6];
}

pub(super) fn vdpol<S: Scalar>(y: &[S], dy: &mut [S]) {
    dy[0] = y[1];
    dy[1] = 1e6 * ((1.0 - y[0] * y[0]) * y[1] - y[0]);
}

pub(super) fn orego<S: Scalar>(y: &[S], dy: &mut [S]) {
    dy[0] = 77.27 * (y[1] + y[0] * (1.0 - 8.375e-6 * y[0] - y[1]));
    dy[1] = (y[2] - (1.0 + y[0]) * y[1]) * (1.0 / 77.27);
    dy[2] = 0.161 * (y[0] - y[2]);
}

pub(super) fn pollu<S: Scalar>(y: &[S], dy: &mut [S]) {
    let (y, dy) = (&y[..20], &mut dy[..20]);
    // The reactions keep their published numbers, which count from 1.
    let (r1, r2, r3, r4, r5) = (0.35 * y[0], 26.6 * y[1] * y[3], 1.23e4 * y[1] * y[4], 8.6e-4 * y[6], 8.2e-4 * y[6]);
    let (r6, r7, r8, r9) = (1.5e4 * y[5] * y[6], 1.3e-4 * y[8], 2.4e4 * y[5] * y[8], 1.65e4 * y[1] * y[10]);
    let (r10, r11, r12, r13) = (9.0e3 * y[0] * y[10], 0.022 * y[12], 1.2e4 * y[1] * y[9], 1.88 * y[13]);
    let (r14, r15, r16, r17) = (1.63e4 * y[0] * y[5], 4.8e6 * y[2], 3.5e-4 * y[3], 0.0175 * y[3]);
    let (r18, r19, r20, r21) = (1.0e8 * y[15], 4.44e11 * y[15], 1.24e3 * y[5] * y[16], 2.1 * y[18]);
    let (r22, r23, r24, r25) = (5.78 * y[18], 0.0474 * y[0] * y[3], 1.78e3 * y[0] * y[18], 3.12 * y[19]);
    dy[0] = r2 + r3 + r9 + r11 + r12 + r22 + r25 - r1 - r10 - r14 - r23 - r24;
    dy[1] = r1 + r21 - r2 - r3 - r9 - r12;
    dy[2] = r1 + r17 + r19 + r22 - r15;
    dy[3] = r15 - r2 - r16 - r17 - r23;
    dy[4] = 2.0 * r4 + r6 + r7 + r13 + r20 - r3;
    dy[5] = r3 + 2.0 * r18 - r6 - r8 - r14 - r20;
    dy[6] = r13 - r4 - r5 - r6;
    dy[7] = r4 + r5 + r6 + r7;
    dy[8] = -r7 - r8;
    dy[9] = r7 + r9 - r12;
    dy[10] = r8 + r11 - r9 - r10;
    dy[11] = r9;
    dy[12] = r10 - r11;
    dy[13] = r12 - r13;
    dy[14] = r14;
    dy[15] = r16 - r18 - r19;
    dy[16] = -r20;
    dy[17] = r20;
    dy[18] = r23 + r25 - r21 - r22 - r24;
    dy[19] = r24 - r25;
}

pub(super) fn transamp<S: Scalar>(t: S, y: &[S], dy: &mut [S]) {
    const SUPPLY: f64 = 6.0;
    const ALPHA: f64 = 0.99;
    const R: f64 = 9000.0;
    dy[0] = (y[0] - 0.1 * (200.0 * PI * t).sin()) / 1000.0;
    for base in [1, 4] {
        let current = 1e-6 * ((y[base] - y[base + 1]) / 0.026).exp_m1();
        dy[base] = y[base] / R + (y[base] - SUPPLY) / R + (1.0 - ALPHA) * current;
        dy[base + 1] = y[base + 1] / R - current;
        dy[base + 2] = (y[base + 2] - SUPPLY) / R + ALPHA * current;
    }
    dy[7] = y[7] / R;
}

pub(super) fn transamp_mass() -> [[f64; 8]; 8] {
    let mut mass = [[0.0; 8]; 8];
    for (node, capacitance) in [(0, 1e-6), (3, 3e-6), (6, 5e-6)] {
        mass[node][node..node + 2].copy_from_slice(&[-capacitance, capacitance]);
        mass[node + 1][node..node + 2].copy_from_slice(&[capacitance, -capacitance]);
    }
    (mass[2][2], mass[5][5]) = (-2e-6, -4e-6);
    mass
}
