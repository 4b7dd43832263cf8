"""The loops of exported source. Each fills the ``n`` slots from ``out`` on.

Those of JavaScript are made from those of C, which must therefore divide no integers.
"""

C = {
    "polynomials": """
/* Orthonormal polynomials at z, by their three-term recurrence. */
static void polynomials(double *t, int out, int n, double z, const double *a, const double *b)
{
    t[out] = 1.0;
    for (int k = 0; k + 1 < n; k++)
        t[out + k + 1] = ((z - a[k]) * t[out + k] - (k ? b[k] * t[out + k - 1] : 0.0)) / b[k + 1];
}
""",
    "pieces": """
/* Functions that are polynomials on each of m intervals, and constant beyond them. */
static void pieces(double *t, int out, int n, double z, const double *edges, int m,
                   const double *coef, int size)
{
    int low = 0, high = m;
    z = fmin(fmax(z, edges[0]), edges[m]);
    while (high - low > 1) {
        int middle = (low + high) >> 1;
        if (z < edges[middle]) high = middle; else low = middle;
    }
    z = 2 * (z - edges[low]) / (edges[high] - edges[low]) - 1;
    for (int k = 0; k < n; k++) {
        t[out + k] = 0.0;
        for (int j = size - 1; j >= 0; j--)
            t[out + k] = t[out + k] * z + coef[(low * n + k) * size + j];
    }
}
""",
    "expansion": """
/* A sum of m terms, each a product of slots times a coefficient per output. */
static void expansion(double *t, int out, int n, int m, const int *starts, const int *slots,
                      const double *coef)
{
    for (int k = 0; k < n; k++) t[out + k] = 0.0;
    for (int i = 0; i < m; i++) {
        double term = 1.0;
        for (int j = starts[i]; j < starts[i + 1]; j++) term *= t[slots[j]];
        for (int k = 0; k < n; k++) t[out + k] += term * coef[i * n + k];
    }
}
""",
    "kernel": """
static double correlation(double squared, int shape)
{
    double r = sqrt(shape == 1 ? 5 * squared : shape == 2 ? 3 * squared : squared + 1e-6);
    if (shape == 0) return exp(-0.5 * squared);
    if (shape == 1) return (1 + r + 5.0 / 3 * squared) * exp(-r);
    return shape == 2 ? (1 + r) * exp(-r) : exp(1e-3 - r);
}

/* A sum of kernels about m centres, in the d slots from `at` on. */
static void kernel(double *t, int out, int n, int at, int d, int m, const double *centres,
                   const double *coef, int shape, int is_product, const double *shares)
{
    for (int k = 0; k < n; k++) t[out + k] = 0.0;
    for (int i = 0; i < m; i++) {
        double value = 1.0, squared = 0.0;
        for (int j = 0; j < d; j++) {
            double gap = t[at + j] - centres[i * d + j];
            squared += gap * gap;
            if (is_product) value *= 1 - shares[j] + shares[j] * correlation(gap * gap, shape);
        }
        if (!is_product) value = correlation(squared, shape);
        for (int k = 0; k < n; k++) t[out + k] += value * coef[i * n + k];
    }
}
""",
    "kernel_slopes": """
/* What the derivatives at m centres add to a sum of kernels. */
static void kernel_slopes(double *t, int out, int n, int at, int d, int m, const double *centres,
                          const double *pulls, int shape)
{
    for (int k = 0; k < n; k++) t[out + k] = 0.0;
    for (int i = 0; i < m; i++) {
        double squared = 0.0;
        for (int j = 0; j < d; j++) squared += pow(t[at + j] - centres[i * d + j], 2);
        double r = sqrt((shape == 1 ? 5 : 3) * squared);
        double rate = shape ? (shape == 1 ? 5.0 / 3 * (1 + r) : 3.0) * exp(-r) : exp(-squared / 2);
        for (int j = 0; j < d; j++)
            for (int k = 0; k < n; k++)
                t[out + k] += rate * (t[at + j] - centres[i * d + j]) * pulls[(i * d + j) * n + k];
    }
}
""",
}

PYTHON = {
    "polynomials": '''
def polynomials(t, out, n, z, a, b):
    """Orthonormal polynomials at z, by their three-term recurrence."""
    t[out] = 1.0
    for k in range(n - 1):
        t[out + k + 1] = ((z - a[k]) * t[out + k] - (b[k] * t[out + k - 1] if k else 0)) / b[k + 1]
''',
    "pieces": '''
def pieces(t, out, n, z, edges, m, coef, size):
    """Functions that are polynomials on each of m intervals, and constant beyond them."""
    z = np.clip(z, edges[0], edges[m])
    low = np.searchsorted(edges[1:m], z, side="right")
    z = 2 * (z - edges[low]) / (edges[low + 1] - edges[low]) - 1
    t[out : out + n] = 0.0
    for part in coef.reshape(m, n, size)[low].T[::-1]:
        t[out : out + n] = t[out : out + n] * z + part
''',
    "expansion": '''
def expansion(t, out, n, m, starts, slots, coef):
    """A sum of m terms, each a product of slots times a coefficient per output."""
    terms = [t[slots[starts[i] : starts[i + 1]]].prod(axis=0) for i in range(m)]
    t[out : out + n] = coef.reshape(m, n).T @ terms
''',
    "kernel": '''
def correlation(squared, shape):
    if shape == 0:
        return exp(-0.5 * squared)
    r = np.sqrt(5 * squared if shape == 1 else 3 * squared if shape == 2 else squared + 1e-6)
    if shape == 1:
        return (1 + r + 5 / 3 * squared) * exp(-r)
    return (1 + r) * exp(-r) if shape == 2 else exp(1e-3 - r)


def kernel(t, out, n, at, d, m, centres, coef, shape, is_product, shares):
    """A sum of kernels about m centres, in the d slots from `at` on."""
    value, squared = 1.0, 0.0
    for j in range(d):
        gaps = (t[at + j] - centres[j::d, None]) ** 2
        squared = squared + gaps
        if is_product:
            value = value * (1 - shares[j] + shares[j] * correlation(gaps, shape))
    t[out : out + n] = coef.reshape(m, n).T @ (value if is_product else correlation(squared, shape))
''',
    "kernel_slopes": '''
def kernel_slopes(t, out, n, at, d, m, centres, pulls, shape):
    """What the derivatives at m centres add to a sum of kernels."""
    squared = sum((t[at + j] - centres[j::d, None]) ** 2 for j in range(d))
    r = np.sqrt((5 if shape == 1 else 3) * squared)
    rate = (5 / 3 * (1 + r) if shape == 1 else 3.0) * exp(-r) if shape else exp(-squared / 2)
    t[out : out + n] = sum(
        pulls.reshape(m, d, n)[:, j].T @ (rate * (t[at + j] - centres[j::d, None]))
        for j in range(d)
    )
''',
}
