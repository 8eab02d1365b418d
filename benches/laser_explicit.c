/* Forward Euler on laser_track.toml's grid: laser_explicit [small]. laser.py builds and runs it. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
int main(int small, char **v) {
  small--;
  int nx = small ? 51 : 301, ny = small ? 41 : 101, nz = small ? 21 : 51, steps = small ? 533 : 3556;
  double h = 1e-5, o = small ? -2e-4 : -5e-4, dt = (small ? 0.0015 : 0.01) / steps, r = 60e-6 / sqrt(2);
  double peak = 2 * 0.3 * 195 / (pow(M_PI, 1.5) * r * r * r), c0 = dt / (7500 * 750.), c1 = dt / (7500 * (750 + 2e5 / 210));
  long sy = nx + 2, sz = sy * (ny + 2), n = sz * (nz + 2);
  double *a = malloc(8 * n), *b = malloc(8 * n), *q = calloc(nx + 2, 8), *g = calloc(nx + 2, 8), top = 0, below = 0;
  for (long p = 0; p < n; p++) a[p] = b[p] = 300;
  long probe = lround((1e-4 - o) / h) + 1 + sy * (ny / 2 + 1) + sz * (nz - 5);
  for (int s = 1; s <= steps; s++) {
    double t = s * dt;
    for (int i = 1; i <= nx; i++) { double d = (o + (i - 1) * h - 0.8 * t) / r; g[i] = d * d < 40 && t <= 2.5e-3 ? peak * exp(-d * d) : 0; }
    for (int k = 1; k <= nz; k++) for (int j = 1; j <= ny; j++) {
      double y = (o + (j - 1) * h) / r, z = (k - nz) * h / r, w = y * y + z * z < 40 ? exp(-y * y - z * z) : 0;
      double *restrict u = a + j * sy + k * sz, *restrict x = b + j * sy + k * sz;
      double *S = u + (j > 1 ? -sy : sy), *N = u + (j < ny ? sy : -sy), *D = u + (k > 1 ? -sz : sz), *U = u + (k < nz ? sz : -sz);
      u[0] = u[2], u[nx + 1] = u[nx - 1];
      for (int i = 1; i <= nx; i++)
        x[i] = u[i] + (u[i] > 1410 & u[i] < 1620 ? c1 : c0) * (25 / (h * h) * (u[i - 1] + u[i + 1] + S[i] + N[i] + D[i] + U[i] - 6 * u[i]) + w * g[i]);
    }
    double *c = a; a = b, b = c, below = fmax(below, a[probe]);
  }
  for (long p = 0; p < n; p++) top = fmax(top, a[p]);
  printf("below: final %.2f greatest %.2f; hottest at the end %.2f\n", a[probe], below, top);
}
