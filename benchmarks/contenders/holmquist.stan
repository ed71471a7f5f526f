// The ROC model with shift raters and gaussian dependence, under raterlens's default priors.
// The class is summed out and the subject effect integrated on a grid, once for each pattern.
data {
  int P;                  // patterns
  int J;                  // raters
  int K;                  // levels
  int Q;                  // nodes
  matrix[P, J * K] given; // 1 where the rater gave the level
  vector[P] times;
  vector[Q] nodes;
  vector[K] lean[2];
}
transformed data {
  row_vector[Q] log_weights = log_softmax(-square(nodes) / 2)';
  matrix[J, J - 1] contrasts = rep_matrix(0, J, J - 1); // Helmert's, orthonormal
  for (j in 1:(J - 1)) {
    contrasts[1:j, j] = rep_vector(inv_sqrt(j * (j + 1.0)), j);
    contrasts[j + 1, j] = -j * inv_sqrt(j * (j + 1.0));
  }
}
parameters {
  real<lower=0, upper=1> prevalence;
  simplex[K] shares[2];
  vector[J - 1] free_shift[2];
  vector<lower=0>[2] scale;
}
transformed parameters {
  matrix[J, K - 1] cutpoints[2];
  for (d in 1:2) {
    vector[K - 1] common = hypot(1, scale[d]) * inv_Phi(cumulative_sum(head(shares[d], K - 1)));
    cutpoints[d] = rep_matrix(common', J) - rep_matrix(contrasts * free_shift[d], K - 1);
  }
}
model {
  matrix[P, Q] joint[2];
  vector[P] by_pattern;
  for (d in 1:2) {
    matrix[J * K, Q] table;
    vector[Q] effect = scale[d] * nodes;
    real log_share = d == 1 ? log1m(prevalence) : log(prevalence);
    for (q in 1:Q) {
      for (j in 1:J) {
        // One tail for each cutpoint, the nearer, so that no difference is lost in rounding.
        real last = 0;
        int past = 0;
        for (k in 1:(K - 1)) {
          real x = cutpoints[d, j, k] - effect[q];
          real near = Phi(x > 0 ? -x : x);
          real chance = x <= 0 ? near - last : (past ? last - near : 1 - last - near);
          table[(j - 1) * K + k, q] = log(chance + 1e-300);
          last = near;
          past = x > 0;
        }
        table[j * K, q] = log((past ? last : 1 - last) + 1e-300);
      }
    }
    // Every pattern has one level from the first rater, whose rows can carry the weights.
    table[1:K] += rep_matrix(log_weights + log_share, K);
    joint[d] = given * table;
    shares[d] ~ dirichlet(lean[d]);
    free_shift[d] ~ std_normal();
  }
  for (p in 1:P) by_pattern[p] = log_sum_exp(log_sum_exp(joint[1, p]), log_sum_exp(joint[2, p]));
  target += dot_product(times, by_pattern);
  prevalence ~ beta(2, 2);
  scale ~ std_normal();
}
