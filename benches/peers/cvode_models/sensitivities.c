/* cvodes MODEL.txt WAY METHOD RTOL ATOL differentiates a network with CVODES' BDF, and prints one JSON line.
   WAY is forward, or adjoint for half the sum of the squares of the saved states.
   METHOD lists options. It starts with klu, dense, gmres, or gmres-products for analytic products in place of differences.
   Forward, it may have staggered. The adjoint may have controlled, for its quadratures, and polynomial interpolation. */
#include <cvodes/cvodes.h>
#include <math.h>
#include <nvector/nvector_serial.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sunlinsol/sunlinsol_dense.h>
#include <sunlinsol/sunlinsol_klu.h>
#include <sunlinsol/sunlinsol_spgmr.h>
#include <time.h>

#include "common.h"
#include "network.h"

static int saves, chosen;
static double *times, *inputs, *values;
static const char *method;
/* An untimed run finds it, so that the adjoint neither recomputes nor allocates too much. */
static long steps_taken = 1000;

static void check(int flag) { if (flag < 0) fail(CVodeGetReturnFlagName(flag)); }
static int rhs(double t, N_Vector y, N_Vector f, void *user) { return network(t, NV_DATA_S(y), NV_DATA_S(f)), 0; }
static int jacobian(double t, N_Vector y, N_Vector f, SUNMatrix J, void *user, N_Vector a, N_Vector b, N_Vector c) {
  if (SUNMatGetID(J) != SUNMATRIX_SPARSE) return network_jacobian(t, NV_DATA_S(y), dense_slot, SM_DATA_D(J)), 0;
  memcpy(SM_INDEXPTRS_S(J), columns, (n + 1) * sizeof *columns), memcpy(SM_INDEXVALS_S(J), rows, entries * sizeof *rows);
  return network_jacobian(t, NV_DATA_S(y), slot, SM_DATA_S(J)), 0;
}

static void product(const double *y, const double *restrict v, double *restrict out) {
  memset(out, 0, n * sizeof *out);
  const Term *e = terms;
  for (const struct Step *s = steps; s < steps + count; s++) {
    double rate = s->k * (s->b < 0 ? v[s->a] : v[s->a] * y[s->b] + y[s->a] * v[s->b]);
    for (; e < terms + s->end; e++) out[e->i] += e->c * rate;
  }
}
static int tangent(int all, double t, N_Vector y, N_Vector f, int j, N_Vector v, N_Vector out, void *user, N_Vector a, N_Vector b) {
  const struct Step *s = steps + (int)inputs[j];
  double rate = NV_Ith_S(y, s->a) * (s->b < 0 ? 1 : NV_Ith_S(y, s->b));
  product(NV_DATA_S(y), NV_DATA_S(v), NV_DATA_S(out));
  for (const Term *e = terms + (s == steps ? 0 : s[-1].end); e < terms + s->end; e++) NV_Ith_S(out, e->i) += e->c * rate;
  return 0;
}

/* -J' l, or with `by_rates` -(df/dk)' l. */
static inline void sweep(const double *y, const double *restrict l, double *restrict out, int by_rates) {
  if (!by_rates) memset(out, 0, n * sizeof *out);
  const Term *e = terms;
  for (const struct Step *s = steps; s < steps + count; s++) {
    double weight = 0;
    for (; e < terms + s->end; e++) weight -= e->c * l[e->i];
    if (by_rates) out[s - steps] = weight * y[s->a] * (s->b < 0 ? 1 : y[s->b]);
    else if (s->b < 0) out[s->a] += weight * s->k;
    else out[s->a] += weight * s->k * y[s->b], out[s->b] += weight * s->k * y[s->a];
  }
}
static int adjoint(double t, N_Vector y, N_Vector l, N_Vector out, void *user) { return sweep(NV_DATA_S(y), NV_DATA_S(l), NV_DATA_S(out), 0), 0; }
static int quadratures(double t, N_Vector y, N_Vector l, N_Vector out, void *user) { return sweep(NV_DATA_S(y), NV_DATA_S(l), NV_DATA_S(out), 1), 0; }
static int jacobian_times(N_Vector v, N_Vector out, double t, N_Vector y, N_Vector f, void *user, N_Vector a) {
  return product(NV_DATA_S(y), NV_DATA_S(v), NV_DATA_S(out)), 0;
}
static int adjoint_times(N_Vector v, N_Vector out, double t, N_Vector y, N_Vector l, N_Vector f, void *user, N_Vector a) {
  return adjoint(t, y, v, out, user);
}
/* The columns of J are the rows of its transpose. */
static int adjoint_jacobian(double t, N_Vector y, N_Vector l, N_Vector f, SUNMatrix J, void *user, N_Vector a, N_Vector b, N_Vector c) {
  jacobian(t, y, f, J, user, a, b, c);
  if (SUNMatGetID(J) == SUNMATRIX_SPARSE) for (int i = 0; i < entries; i++) SM_DATA_S(J)[i] *= -1;
  else for (int i = 0; i < n; i++) for (int j = 0; j <= i; j++) {
    double lower = SM_ELEMENT_D(J, i, j);
    SM_ELEMENT_D(J, i, j) = -SM_ELEMENT_D(J, j, i), SM_ELEMENT_D(J, j, i) = -lower;
  }
  return 0;
}

typedef struct { SUNMatrix matrix; SUNLinearSolver solver; } Linear;
static Linear linear(N_Vector y, int layout, SUNContext context) {
  Linear it = {NULL, NULL};
  if (!strncmp(method, "klu", 3)) {
    it.matrix = SUNSparseMatrix(n, n, entries, layout, context), it.solver = SUNLinSol_KLU(y, it.matrix, context);
    SUNLinSol_KLUSetOrdering(it.solver, 0);
  } else if (!strncmp(method, "dense", 5)) it.matrix = SUNDenseMatrix(n, n, context), it.solver = SUNLinSol_Dense(y, it.matrix, context);
  else it.solver = SUNLinSol_SPGMR(y, SUN_PREC_NONE, 0, context);
  return it;
}
static void release(Linear it) { SUNLinSolFree(it.solver), SUNMatDestroy(it.matrix); }

static void forward_way(void *cv, N_Vector y) {
  N_Vector *s = N_VCloneVectorArray(chosen, y);
  double scales[chosen], t;
  for (int j = 0; j < chosen; j++) N_VConst(0, s[j]), scales[j] = steps[(int)inputs[j]].k ?: 1;
  CVodeSensInit1(cv, chosen, strstr(method, "staggered") ? CV_STAGGERED : CV_SIMULTANEOUS, tangent, s);
  CVodeSensEEtolerances(cv), CVodeSetSensErrCon(cv, SUNTRUE), CVodeSetSensParams(cv, NULL, scales, NULL);
  for (int save = 0; save < saves; save++) {
    check(CVode(cv, times[save], y, &t, CV_NORMAL)), CVodeGetSens(cv, &t, s);
    for (int j = 0; j < chosen; j++)
      for (int i = 0; i < n; i++) values[(save * chosen + j) * n + i] = steps[(int)inputs[j]].k * NV_Ith_S(s[j], i);
  }
  N_VDestroyVectorArray(s, chosen);
}

static void adjoint_way(void *cv, N_Vector y, double rtol, double atol, SUNContext context) {
  N_Vector *saved = N_VCloneVectorArray(saves, y), q = N_VNew_Serial(count, context), atols = N_VClone(q);
  double t, size = 0;
  int back, checkpoints;
  CVodeAdjInit(cv, steps_taken + 10, strstr(method, "polynomial") ? CV_POLYNOMIAL : CV_HERMITE);
  for (int save = 0; save < saves; save++)
    check(CVodeF(cv, times[save], saved[save], &t, CV_NORMAL, &checkpoints)), size = fmax(size, N_VMaxNorm(saved[save]));
  CVodeGetNumSteps(cv, &steps_taken);
  N_VScale(1, saved[saves - 1], y), N_VConst(0, q);
  CVodeCreateB(cv, CV_BDF, &back), CVodeInitB(cv, back, adjoint, times[saves - 1], y);
  N_Vector floors = N_VClone(y);
  for (int i = 0; i < n; i++) {
    double peak = fabs(start[i]);
    for (int save = 0; save < saves; save++) peak = fmax(peak, fabs(NV_Ith_S(saved[save], i)));
    NV_Ith_S(floors, i) = 1e-2 * rtol * size * size / ((peak > atol ? peak : size) + atol / rtol);
  }
  CVodeSVtolerancesB(cv, back, rtol, floors), CVodeSetMaxNumStepsB(cv, back, 10000000);
  Linear it = linear(y, CSR_MAT, context);
  CVodeSetLinearSolverB(cv, back, it.solver, it.matrix);
  if (it.matrix) CVodeSetJacFnB(cv, back, adjoint_jacobian);
  if (strstr(method, "products")) CVodeSetJacTimesB(cv, back, NULL, adjoint_times);
  for (int j = 0; j < count; j++) NV_Ith_S(atols, j) = 1e-2 * rtol * size * size / (steps[j].k ?: 1);
  CVodeQuadInitB(cv, back, quadratures, q), CVodeQuadSVtolerancesB(cv, back, rtol, atols);
  CVodeSetQuadErrConB(cv, back, strstr(method, "controlled") != NULL);
  for (int save = saves - 2; save >= -1; save--) {
    check(CVodeB(cv, save < 0 ? t0 : times[save], CV_NORMAL)), CVodeGetB(cv, back, &t, y), CVodeGetQuadB(cv, back, &t, q);
    if (save >= 0) N_VLinearSum(1, y, 1, saved[save], y), CVodeReInitB(cv, back, times[save], y), CVodeQuadReInitB(cv, back, q);
  }
  for (int j = 0; j < count; j++) values[j] = steps[j].k * NV_Ith_S(q, j);
  N_VDestroyVectorArray(saved, saves), N_VDestroy(q), N_VDestroy(atols), N_VDestroy(floors), release(it);
}

static void solve(int is_forward, double rtol, double atol) {
  SUNContext context;
  SUNContext_Create(NULL, &context);
  N_Vector y = N_VNew_Serial(n, context);
  memcpy(NV_DATA_S(y), start, n * sizeof *start);
  void *cv = CVodeCreate(CV_BDF, context);
  CVodeInit(cv, rhs, t0, y), CVodeSStolerances(cv, rtol, atol), CVodeSetMaxNumSteps(cv, 10000000);
  Linear it = linear(y, CSC_MAT, context);
  CVodeSetLinearSolver(cv, it.solver, it.matrix);
  if (it.matrix) CVodeSetJacFn(cv, jacobian);
  if (strstr(method, "products")) CVodeSetJacTimes(cv, NULL, jacobian_times);
  if (is_forward) forward_way(cv, y), CVodeGetNumSteps(cv, &steps_taken);
  else adjoint_way(cv, y, rtol, atol, context);
  CVodeFree(&cv), release(it), N_VDestroy(y), SUNContext_Free(&context);
}

int main(int argc, char **argv) {
  if (argc != 6 || !(file = fopen(argv[1], "r"))) fail("usage: cvodes MODEL.txt WAY METHOD RTOL ATOL");
  kind = next(), n = next(), count = next(), t0 = next(), t1 = next(), start = numbers(n), read_network();
  saves = next(), times = numbers(saves), chosen = next(), inputs = numbers(chosen), method = argv[3];
  int is_forward = !strcmp(argv[2], "forward"), length = is_forward ? saves * chosen * n : count;
  values = malloc(length * sizeof *values);
  if (!is_forward) solve(0, atof(argv[4]), atof(argv[5]));
  double seconds = LEAST_TIME(solve(is_forward, atof(argv[4]), atof(argv[5])));
  printf("{\"seconds\":%.6e,\"steps\":%ld,\"values\":", seconds, steps_taken);
  for (int i = 0; i < length; i++) printf("%c%.17g", i ? ',' : '[', values[i]);
  puts("]}");
}
