/* MPRK22(ALPHA) for y' = A y with three species, written out by hand. A is conservative.
   With LANES above 1, the compiler turns each loop over the lanes into vector instructions. */
#include <math.h>

typedef struct { double l10, l20, l21, u01, u02, u12, inverse[3]; } Factors;

/* Of I - A diag(s), without subtraction. */
static inline Factors factor(const double A[3][3], double s0, double s1, double s2) {
    Factors f;
    double a10 = A[1][0] * s0, a20 = A[2][0] * s0;
    f.inverse[0] = 1 / (1 + a10 + a20);
    f.l10 = a10 * f.inverse[0];
    f.l20 = a20 * f.inverse[0];
    f.u01 = A[0][1] * s1;
    f.u02 = A[0][2] * s2;
    double a21 = A[2][1] * s1 + f.l20 * f.u01, sum1 = 1 + f.inverse[0] * f.u01;
    f.u12 = A[1][2] * s2 + f.l10 * f.u02;
    f.inverse[1] = 1 / (sum1 + a21);
    f.l21 = a21 * f.inverse[1];
    f.inverse[2] = 1 / (1 + f.inverse[0] * f.u02 + sum1 * f.inverse[1] * f.u12);
    return f;
}

typedef struct { double a, b, c; } State;

static inline State solve(Factors f, State y) {
    double b = y.b + f.l10 * y.a, c = (y.c + f.l20 * y.a + f.l21 * b) * f.inverse[2];
    b = (b + f.u12 * c) * f.inverse[1];
    return (State){(y.a + f.u01 * b + f.u02 * c) * f.inverse[0], b, c};
}

static inline double scale(double dt, double y, double z) {
    double weight = 0.5 / ALPHA;
    return dt * ((1 - weight) * y + weight * z) / (ALPHA == 1 ? z : y * pow(z / y, 1.0 / ALPHA));
}

/* y[member][species], for a multiple of LANES members. */
void advance(const double A[3][3], double dt, long steps, long members, double y[][3]) {
    const Factors first = factor(A, ALPHA * dt, ALPHA * dt, ALPHA * dt);
    for (long m = 0; m < members; m += LANES) {
        double a[LANES], b[LANES], c[LANES];
        for (int k = 0; k < LANES; k++) a[k] = y[m + k][0], b[k] = y[m + k][1], c[k] = y[m + k][2];
        for (long step = 0; step < steps; step++)
            for (int k = 0; k < LANES; k++) {
                State x = {a[k], b[k], c[k]}, z = solve(first, x);
                double sa = scale(dt, x.a, z.a), sb = scale(dt, x.b, z.b), sc = scale(dt, x.c, z.c);
                x = solve(factor(A, sa, sb, sc), x);
                a[k] = x.a, b[k] = x.b, c[k] = x.c;
            }
        for (int k = 0; k < LANES; k++) y[m + k][0] = a[k], y[m + k][1] = b[k], y[m + k][2] = c[k];
    }
}
