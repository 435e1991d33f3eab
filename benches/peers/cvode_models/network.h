/* Mass action, with one or two reactants a step, and its analytic Jacobian. */
static struct Step { double k; int sun, a, b, end; } *steps;
static Term *terms;
static int *slot, *dense_slot, entries;
static sunindextype *columns, *rows;

static double sunlight(double t) {
  double x = (fmod(t / 3600, 24) - 12) / 7.5;
  return fabs(x) < 1 ? 0.5 + 0.5 * cos(M_PI * x * x) : 0;
}
static void network(double t, const double *restrict y, double *restrict f) {
  double sun = diurnal ? sunlight(t) : 1;
  memset(f, 0, n * sizeof *f);
  const Term *e = terms;
  for (const struct Step *s = steps; s < steps + count; s++) {
    double rate = s->k * y[s->a];
    if (s->b >= 0) rate *= y[s->b];
    if (s->sun) rate *= sun;
    for (; e < terms + s->end; e++) f[e->i] += e->c * rate;
  }
}
static void network_jacobian(double t, const double *y, const int *at, double *restrict J) {
  double sun = diurnal ? sunlight(t) : 1;
  const Term *e = terms;
  for (const struct Step *s = steps; s < steps + count; s++) {
    double k = s->sun ? s->k * sun : s->k;
    if (s->b < 0) for (; e < terms + s->end; e++) J[*at++] += e->c * k;
    else for (; e < terms + s->end; e++) J[*at++] += e->c * k * y[s->b], J[*at++] += e->c * k * y[s->a];
  }
}
static void read_network(void) {
  steps = malloc(count * sizeof *steps), terms = malloc(40L * count * sizeof *terms);
  slot = malloc(80L * count * sizeof *slot), dense_slot = malloc(80L * count * sizeof *slot);
  int used = 0, slots = 0, *place = calloc((size_t)n * n, sizeof *place);
  for (struct Step *s = steps; s < steps + count; s++) {
    s->k = next(), s->sun = next(), s->a = next(), s->b = next(), diurnal |= s->sun;
    for (s->end = used + next(); used < s->end; used++) {
      terms[used].i = next(), terms[used].c = next();
      dense_slot[slots++] = s->a * n + terms[used].i;
      if (s->b >= 0) dense_slot[slots++] = s->b * n + terms[used].i;
    }
  }
  for (int i = 0; i < slots; i++) place[dense_slot[i]] = 1;
  columns = calloc(n + 1, sizeof *columns), rows = malloc((slots + n) * sizeof *rows);
  for (int j = 0; j < n; columns[++j] = entries)
    for (int i = 0; i < n; i++)
      if (place[j * n + i] || i == j) place[j * n + i] = entries, rows[entries++] = i;
  for (int i = 0; i < slots; i++) slot[i] = place[dense_slot[i]];
  free(place);
}
