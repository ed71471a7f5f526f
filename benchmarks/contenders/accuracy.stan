// The accuracy model's first stage with no verified subject, under raterlens's default priors.
// The class is summed out and the severity integrated on a grid, once for each pattern.
functions {
  real range_lpdf(real x, real shift, real low, real high) { // normal, by its 95% range
    return normal_lpdf(x | shift + (low + high) / 2, (high - low) / 3.919928);
  }
  // The classes' means and sds that give the severity mean 0 and variance 1.
  matrix moments(real p, real share, real ratio) {
    real sd0 = sqrt((1 - share) / (1 - p + p * square(ratio)));
    return [[-sqrt(share * p / (1 - p)), sd0], [sqrt(share * (1 - p) / p), ratio * sd0]];
  }
}
data {
  int P;                  // patterns
  int J;                  // raters
  int K;                  // levels
  int Q;                  // nodes
  matrix[P, J * K] given; // 1 where the rater gave the level
  vector[P] times;
  vector[Q] nodes;
}
transformed data {
  row_vector[Q] log_weights = log_softmax(-square(nodes) / 2)';
  vector[K] scores;
  for (k in 1:K) scores[k] = (k - 1.0) / (K - 1);
}
parameters {
  real log_typical;
  vector[J] log_loading;
  simplex[K] use[J];
  real logit_prevalence;
  real logit_share;
  real log_ratio;
}
transformed parameters {
  vector[J] loading = exp(log_loading);
  matrix[J, K - 1] cuts;
  for (j in 1:J) cuts[j] = hypot(1, loading[j]) * inv_Phi(cumulative_sum(head(use[j], K - 1)))';
}
model {
  matrix[2, 2] severity = moments(inv_logit(logit_prevalence), inv_logit(logit_share), exp(log_ratio));
  matrix[P, Q] joint[2];
  vector[P] by_pattern;
  matrix[J, K] logs;
  row_vector[K] typical;
  real rate = 0;
  for (d in 1:2) {
    matrix[J * K, Q] table;
    vector[Q] s = severity[d, 1] + severity[d, 2] * nodes;
    for (q in 1:Q) {
      for (j in 1:J) {
        // One tail for each cutpoint, the nearer, so that no difference is lost in rounding.
        real effect = loading[j] * s[q];
        real last = 0;
        int past = 0;
        for (k in 1:(K - 1)) {
          real x = cuts[j, k] - effect;
          real near = Phi(x > 0 ? -x : x);
          real chance = x <= 0 ? near - last : (past ? last - near : 1 - last - near);
          table[(j - 1) * K + k, q] = log(chance + 1e-300);
          last = near;
          past = x > 0;
        }
        table[j * K, q] = log((past ? last : 1 - last) + 1e-300);
      }
    }
    table[1:K] += rep_matrix(log_weights + log_inv_logit((2 * d - 3) * logit_prevalence), K);
    joint[d] = given * table;
  }
  for (p in 1:P) by_pattern[p] = log_sum_exp(log_sum_exp(joint[1, p]), log_sum_exp(joint[2, p]));
  target += dot_product(times, by_pattern);

  for (j in 1:J) {
    logs[j] = log(use[j])';
    rate += dot_product(use[j], scores) / J;
  }
  typical = rep_row_vector(1.0 / J, J) * logs;
  target += sum(log_softmax(typical')) - sum(logs);
  for (j in 1:J) target += normal_lpdf(logs[j] - typical | mean(logs[j] - typical), 1.2);
  log_typical ~ range(0, log(0.4), log(6));
  log_loading ~ student_t(4, log_typical, 0.35);
  logit_prevalence ~ range(logit(rate), log(0.26), log(3.4));
  logit_share ~ range(log_typical, logit(0.14), logit(0.75));
  log_ratio ~ range(0, log(0.42), log(3.8));
}
generated quantities {
  // The severity is averaged into the cutpoints.
  real prevalence = inv_logit(logit_prevalence);
  vector[2] scale = rep_vector(0, 2);
  matrix[J, K - 1] cutpoints[2];
  matrix[2, 2] own = moments(prevalence, inv_logit(logit_share), exp(log_ratio));
  for (j in 1:J)
    for (d in 1:2)
      cutpoints[d, j] = (cuts[j] - loading[j] * own[d, 1]) / hypot(1, loading[j] * own[d, 2]);
}
