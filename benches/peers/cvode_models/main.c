/* cvode-models MODEL.txt METHOD RTOL ATOL solves with CVODE's BDF and prints one JSON line.
   METHOD: klu or dense, with an analytic Jacobian; or gmres, with no preconditioner.
   Reading the model and laying out the sparse Jacobian are not timed. */
#include <cvode/cvode.h>
#include <math.h>
#include <nvector/nvector_serial.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sunlinsol/sunlinsol_dense.h>
#include <sunlinsol/sunlinsol_klu.h>
#include <sunlinsol/sunlinsol_spgmr.h>
#include <time.h>

enum { NETWORK, IGNITION, SAMPLES = 10, MOST = 256 };
#include "common.h"
#include "ignition.h"
#include "network.h"

static int rhs(double t, N_Vector y, N_Vector f, void *user) {
  if (kind == NETWORK) network(t, NV_DATA_S(y), NV_DATA_S(f));
  else ignition(NV_DATA_S(y), NV_DATA_S(f), NULL);
  return 0;
}
static int jacobian(double t, N_Vector y, N_Vector f, SUNMatrix J, void *user, N_Vector a, N_Vector b, N_Vector c) {
  if (SUNMatGetID(J) == SUNMATRIX_SPARSE) {
    memcpy(SM_INDEXPTRS_S(J), columns, (n + 1) * sizeof *columns), memcpy(SM_INDEXVALS_S(J), rows, entries * sizeof *rows);
    network_jacobian(t, NV_DATA_S(y), slot, SM_DATA_S(J));
  } else if (kind == NETWORK) network_jacobian(t, NV_DATA_S(y), dense_slot, SM_DATA_D(J));
  else {
    ignition(NV_DATA_S(y), NV_DATA_S(a), SM_DATA_D(J));
    double dt = 1e-8 * NV_Ith_S(y, 0);
    N_VScale(1, y, b), NV_Ith_S(b, 0) += dt, rhs(t, b, c, NULL);
    for (int i = 0; i < n; i++) SM_DATA_D(J)[i] = (NV_Ith_S(c, i) - NV_Ith_S(a, i)) / dt;
  }
  return 0;
}

static long steps_taken;
static void solve(const char *method, double rtol, double atol, double *samples) {
  SUNContext context;
  SUNContext_Create(NULL, &context);
  N_Vector y = N_VNew_Serial(n, context);
  memcpy(NV_DATA_S(y), start, n * sizeof *start);
  void *cv = CVodeCreate(CV_BDF, context);
  CVodeInit(cv, rhs, t0, y), CVodeSStolerances(cv, rtol, atol), CVodeSetMaxNumSteps(cv, 10000000), CVodeSetStopTime(cv, t1);
  SUNMatrix M = NULL;
  SUNLinearSolver solver = NULL;
  if (!strncmp(method, "klu", 3) && kind == NETWORK) {
    M = SUNSparseMatrix(n, n, entries, CSC_MAT, context), solver = SUNLinSol_KLU(y, M, context);
    SUNLinSol_KLUSetOrdering(solver, method[3] != 0);
  } else if (!strcmp(method, "dense"))
    M = SUNDenseMatrix(n, n, context), solver = SUNLinSol_Dense(y, M, context);
  else if (!strncmp(method, "gmres", 5)) solver = SUNLinSol_SPGMR(y, SUN_PREC_NONE, atoi(method + 5), context);
  else fail("this model has no such method");
  CVodeSetLinearSolver(cv, solver, M);
  if (M) CVodeSetJacFn(cv, jacobian);
  for (int i = 1; i <= SAMPLES; i++) {
    double t;
    int flag = CVode(cv, i == SAMPLES ? t1 : t0 + (t1 - t0) * i / SAMPLES, y, &t, CV_NORMAL);
    if (flag < 0) fail(CVodeGetReturnFlagName(flag));
    memcpy(samples + (i - 1) * n, NV_DATA_S(y), n * sizeof *samples);
  }
  CVodeGetNumSteps(cv, &steps_taken);
  CVodeFree(&cv), SUNLinSolFree(solver), SUNMatDestroy(M), N_VDestroy(y), SUNContext_Free(&context);
}

static void print(const double *y) { for (int i = 0; i < n; i++) printf("%c%.17g", i ? ',' : '[', y[i]); putchar(']'); }

int main(int argc, char **argv) {
  if (argc != 5 || !(file = fopen(argv[1], "r"))) fail("usage: cvode-models MODEL.txt METHOD RTOL ATOL");
  kind = next(), n = next(), count = next(), t0 = next(), t1 = next(), start = numbers(n);
  if (kind == NETWORK) read_network();
  if (kind == IGNITION) read_ignition();
  double *samples = malloc(SAMPLES * n * sizeof *samples);
  double best = LEAST_TIME(solve(argv[2], atof(argv[3]), atof(argv[4]), samples));
  printf("{\"seconds\":%.6e,\"steps\":%ld", best, steps_taken);
  for (int i = 0; i < SAMPLES; i++) printf(i ? "," : ",\"samples\":["), print(samples + i * n);
  puts("]}");
}
