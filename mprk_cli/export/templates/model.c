/* $title
   This is C99 and needs only the maths library. Do not compile it with fast maths: positivity and
   conservation rest on the order of its operations. */
#include <float.h>
#include <math.h>

#include "$model.h"

/* What a zero counts as in a denominator, and a bound that keeps a matrix from overflowing. */
#define FLOOR $floor
#define CEILING $ceiling

enum { SPECIES = ${model}_SPECIES, PARAMETERS = ${model}_PARAMETERS };
$indices

static const double defaults[] = {
$defaults
};

$functions

static int all_finite(const double *values, int count) {
    for (int k = 0; k < count; k++)
        if (!isfinite(values[k])) return 0;
    return 1;
}

/* One step of size h from t to end. No stage looks past the horizon. Returns 1 if it failed. */
static int step(double t, double h, double end, double horizon, double *y, const double *p) {
    (void)t, (void)h, (void)end, (void)horizon, (void)p;
$step

    if (!all_finite($result, SPECIES)) return 1;
    for (int j = 0; j < SPECIES; j++) y[j] = ${result}[j];
    return 0;
}

static int advance(double t, double dt, double *y, const double *p) {
$advance
}

long ${model}_step(long cells, double t, double dt, double *y, const double *parameters) {
    long failures = 0;
    if (!(dt > 0.0 && dt <= 1e200 && $known)) return cells;
    for (long cell = 0; cell < cells; cell++, y += SPECIES) {
        const double *given = parameters ? parameters + cell * PARAMETERS : defaults;
        double state[SPECIES], p[PARAMETERS + 1] = {0.0};
        int failed = 0;
        for (int k = 0; k < PARAMETERS; k++) p[k] = given[k];
        for (int j = 0; j < SPECIES; j++) {
            state[j] = y[j];
            failed |= !(y[j] >= 0.0 && isfinite(y[j]));
        }
        if (failed || settle(p) || advance(t, dt, state, p))
            failures++;
        else
            for (int j = 0; j < SPECIES; j++) y[j] = state[j];
    }
    return failures;
}

void ${model}_defaults(long cells, double *parameters) {
    for (long cell = 0; cell < cells; cell++)
        for (int k = 0; k < PARAMETERS; k++) *parameters++ = defaults[k];
}
