/* An ideal gas at constant pressure, and its analytic Jacobian. */
enum { PLAIN, THIRD_BODY, LINDEMANN, TROE };
static const double R = 8314.46261815324;
static double pressure, *weight, *thermo;
static struct Reaction { int kind, reversible, extras, nr, np, r[4], p[4]; double k[3], low[3], troe[4], third; Term *extra; } *reactions;

static inline double arrhenius(const double *k, double log_t, double inverse_t) {
  return k[1] == 0 && k[2] == 0 ? k[0] : k[0] * exp(k[1] * log_t - k[2] * inverse_t);
}
/* With J, also every column of the Jacobian but the temperature's. */
static inline __attribute__((always_inline)) void ignition(const double *y, double *f, double *J) {
  int m = n - 1;
  double T = y[0], lt = log(T), it = 1 / T, total = pressure / R * it, shift = log(101325 / R) - lt;
  double c[MOST], g[MOST], h[MOST], cps[MOST], moles = 0, cp = 0, heat = 0, *w = f + 1;
  for (int i = 0; i < m; i++) {
    const double *a = thermo + 15 * i + (T > thermo[15 * i] ? 1 : 8);
    c[i] = y[i + 1] / weight[i], moles += c[i], w[i] = 0;
    cps[i] = a[0] + T * (a[1] + T * (a[2] + T * (a[3] + T * a[4]))), cp += c[i] * cps[i];
    h[i] = a[0] + T * (a[1] / 2 + T * (a[2] * (1. / 3) + T * (a[3] / 4 + T * (a[4] * 0.2)))) + a[5] * it;
    g[i] = h[i] - shift - (a[0] * lt + T * (a[1] + T * (a[2] / 2 + T * (a[3] * (1. / 3) + T * (a[4] / 4)))) + a[6]);
  }
  double rho = total / moles;
  for (int i = 0; i < m; i++) c[i] *= rho;
  for (const struct Reaction *x = reactions; x < reactions + count; x++) {
    double k = arrhenius(x->k, lt, it), M = x->third * total, dk = 0;
    if (x->kind != PLAIN) {
      for (int i = 0; i < x->extras; i++) M += x->extra[i].c * c[x->extra[i].i];
      if (x->kind == THIRD_BODY) dk = k, k *= M;
      else {
        double pr = arrhenius(x->low, lt, it) * M / k, slope = 1 / (1 + pr);
        k *= pr / (1 + pr);
        if (x->kind == TROE) {
          const double *q = x->troe;
          double centre = log10((1 - q[0]) * exp(-T / q[1]) + q[0] * exp(-T / q[2]) + (q[3] ? exp(-q[3] * it) : 0));
          double u = log10(fmax(pr, 1e-300)) - 0.4 - 0.67 * centre, N = 0.75 - 1.27 * centre, v = N - 0.14 * u, s = u / v;
          k *= exp(M_LN10 * centre / (1 + s * s));
          slope -= 2 * centre * s * N / (v * v * (1 + s * s) * (1 + s * s));
        }
        dk = M ? k * slope / M : 0;
      }
    }
    double forward = 1, back = 0, ratio = 0;
    for (int i = 0; i < x->nr; i++) forward *= c[x->r[i]];
    if (x->reversible) {
      double dg = 0;
      back = 1;
      for (int i = 0; i < x->nr; i++) dg -= g[x->r[i]];
      for (int i = 0; i < x->np; i++) dg += g[x->p[i]], back *= c[x->p[i]];
      back *= ratio = exp(dg);
    }
#define SPREAD(out, amount) do { double d_ = amount, *o_ = out; \
    for (int l = 0; l < x->nr; l++) o_[x->r[l]] -= d_; \
    for (int l = 0; l < x->np; l++) o_[x->p[l]] += d_; } while (0)
#define COLUMN(j) (J + ((j) + 1) * n + 1)
    SPREAD(w, k * (forward - back));
    if (!J) continue;
    for (int i = 0; i < x->extras; i++) SPREAD(COLUMN(x->extra[i].i), dk * x->extra[i].c * (forward - back));
    for (int i = 0; i < x->nr; i++) {
      double d = k;
      for (int j = 0; j < x->nr; j++) if (j != i) d *= c[x->r[j]];
      SPREAD(COLUMN(x->r[i]), d);
    }
    for (int i = 0; x->reversible && i < x->np; i++) {
      double d = -k * ratio;
      for (int j = 0; j < x->np; j++) if (j != i) d *= c[x->p[j]];
      SPREAD(COLUMN(x->p[i]), d);
    }
  }
  for (int i = 0; i < m; i++) heat += h[i] * w[i];
  if (J) { /* from concentrations to mass fractions */
    double dilution[MOST] = {0};
    for (int j = 0; j < m; j++) for (int i = 0; i < m; i++) dilution[i] += COLUMN(j)[i] * c[j];
    for (int j = 0; j < m; j++) {
      double *column = COLUMN(j), dheat = 0, scale = 1 / weight[j];
      for (int i = 0; i < m; i++) {
        double d = column[i] + (w[i] - dilution[i]) * (1 / total);
        dheat += h[i] * d, column[i] = d * weight[i] * scale;
      }
      column[-1] = -T / cp * (dheat - heat * cps[j] / (rho * cp)) * scale;
    }
  }
  f[0] = -T * heat / (rho * cp);
  for (int i = 0; i < m; i++) w[i] *= weight[i] * (1 / rho);
}
static void read_ignition(void) {
  if (n > MOST) fail("too many species");
  pressure = next(), weight = numbers(n - 1), thermo = numbers(15 * (n - 1)), reactions = calloc(count, sizeof *reactions);
  for (struct Reaction *x = reactions; x < reactions + count; x++) {
    x->kind = next(), x->reversible = next();
    for (int i = 0; i < 3; i++) x->k[i] = next();
    for (int i = 0; i < 3; i++) x->low[i] = next();
    for (int i = 0; i < 4; i++) x->troe[i] = next();
    x->third = next(), x->extras = next(), x->extra = malloc(x->extras * sizeof(Term));
    for (int i = 0; i < x->extras; i++) x->extra[i].i = next(), x->extra[i].c = next();
    if ((x->nr = next()) > 4) fail("too many reactants");
    for (int i = 0; i < x->nr; i++) x->r[i] = next();
    if ((x->np = next()) > 4) fail("too many products");
    for (int i = 0; i < x->np; i++) x->p[i] = next();
  }
}
