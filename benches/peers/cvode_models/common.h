/* The header of a model file, and the clock. */
typedef struct { int i; double c; } Term;
static int kind, n, count, diurnal;
static double t0, t1, *start;
static FILE *file;

static void fail(const char *why) { printf("{\"error\":\"%s\"}\n", why), exit(1); }
static double next(void) { double x; if (fscanf(file, "%lf", &x) != 1) fail("short model file"); return x; }
static double *numbers(int m) { double *x = malloc(m * sizeof *x); for (int i = 0; i < m; i++) x[i] = next(); return x; }

static double cpu(void) { struct timespec t; clock_gettime(CLOCK_THREAD_CPUTIME_ID, &t); return t.tv_sec + 1e-9 * t.tv_nsec; }

/* Repeats a call until YARDSTICK_REPEAT CPU seconds are used, and gives its least time. */
#define LEAST_TIME(call) ({ \
  double best = INFINITY, used = 0; \
  do { \
    double before = cpu(); \
    call; \
    double spent = cpu() - before; \
    best = fmin(best, spent), used += spent; \
  } while (used < (getenv("YARDSTICK_REPEAT") ? atof(getenv("YARDSTICK_REPEAT")) : 0.1)); \
  best; })
