#include "correlation/pairs.hpp"

#include <algorithm>
#include <cmath>

#include "runtime/cpu.hpp"

namespace volcseis {
namespace {

constexpr double kLeastShared = 0.2;

}  // namespace

Correlations::Correlations(const DelayShape& shape, std::span<const double> features,
                           std::span<const std::uint8_t> valid,
                           std::span<const std::int32_t> reaches, const Context& context)
    : loops_(VOLCSEIS_ACTIVE(direct_loops)),
      shape_(shape),
      reach_(static_cast<Lag>(shape.reach)),
      stride_(shape.samples + 2 * shape.reach + kLagsAtOnce),
      padded_(shape.stations * (shape.bands + 2) * stride_),
      trimmed_(shape.stations * (shape.bands + 1) * shape.lags()),
      gapless_(shape.stations),
      varies_(shape.stations),
      reaches_(shape.stations * shape.stations),
      values_(shape.stations * shape.stations * shape.lags()) {
  for (std::size_t i = 0; i < shape.stations; ++i) {
    prepare(i, features.subspan(i * shape.bands * shape.samples, shape.bands * shape.samples),
            valid.subspan(i * shape.samples, shape.samples));
    if (varies_[i] != 0) live_.push_back(i);
    if (varies_[i] != 0 && gapless_[i] != 0) trim(i);
  }
  std::size_t pair = 0;
  for (std::size_t i = 0; i < shape.stations; ++i) {
    for (std::size_t j = i + 1; j < shape.stations; ++j, ++pair) {
      context.check();
      const Lag reach = std::clamp<Lag>(reaches[pair], 1, reach_);
      reaches_[i * shape.stations + j] = reaches_[j * shape.stations + i] = reach;
      if (varies_[i] == 0 || varies_[j] == 0) continue;
      const std::span found = gapless_[i] != 0 && gapless_[j] != 0 ? correlate_whole(i, j, reach)
                                                                   : correlate(i, j, reach);
      std::ranges::copy(found, &values_[slot(i * shape.stations + j, -reach)]);
      std::ranges::reverse_copy(found, &values_[slot(j * shape.stations + i, -reach)]);
    }
  }
}

void Correlations::copy_normalized(std::span<float> out) const {
  auto written = out.begin();
  for (std::size_t i = 0; i < shape_.stations; ++i) {
    for (std::size_t band = 0; band < shape_.bands; ++band) {
      const double* row = &padded_[start(i, band)];
      written = std::copy_n(row, shape_.samples, written);
    }
  }
}

double Correlations::burstiness(std::span<const Lag> delays) const {
  const auto length = static_cast<Lag>(shape_.samples);
  std::vector<double> stack(shape_.samples);
  double own = 0;
  for (const std::size_t i : live_) {
    const std::span power(&padded_[start(i, squares())], shape_.samples);
    const auto turn = static_cast<std::size_t>((delays[i] % length + length) % length);
    for (std::size_t t = turn; t < power.size(); ++t) stack[t - turn] += power[t];
    for (std::size_t t = 0; t < turn; ++t) stack[power.size() - turn + t] += power[t];
    own += loops_.dot(power.data(), power.data(), power.size());
  }
  const double together = loops_.dot(stack.data(), stack.data(), stack.size()) - own;
  return together * static_cast<double>(length) /
         static_cast<double>(live_.size() * (live_.size() - 1));
}

Lag Correlations::highest(std::size_t i, std::size_t j) const {
  const double* values = centred(i, j);
  Lag best = 0;
  double height = values[0];
  for (Lag lag = -reach(i, j); lag <= reach(i, j); ++lag) {
    best = values[lag] > height ? lag : best;
    height = std::max(height, values[lag]);
  }
  return best;
}

void Correlations::prepare(std::size_t station, std::span<const double> bands,
                           std::span<const std::uint8_t> valid) {
  const std::size_t length = shape_.samples;
  double* present = &padded_[start(station, mask())];
  double* power = &padded_[start(station, squares())];
  std::ranges::transform(valid, present, [](std::uint8_t is) { return is != 0 ? 1.0 : 0.0; });
  const double count = std::max(1.0, loops_.dot(present, present, length));
  gapless_[station] = count == static_cast<double>(length) ? 1 : 0;
  const double unit = 1 / std::max(1e-300, loops_.largest(bands.data(), bands.size()));
  double whole = 0;
  for (std::size_t band = 0; band < shape_.bands; ++band) {
    double* row = &padded_[start(station, band)];
    for (std::size_t t = 0; t < length; ++t) row[t] = bands[band * length + t] * unit;
    const double mean = loops_.dot(row, present, length) / count;
    for (std::size_t t = 0; t < length; ++t) row[t] = (row[t] - mean) * present[t];
    whole += loops_.dot(row, row, length);
  }
  varies_[station] = whole > 1e-20 ? 1 : 0;
  const double scale = whole > 1e-20 ? 1 / std::sqrt(whole) : 0;
  for (std::size_t band = 0; band < shape_.bands; ++band) {
    double* row = &padded_[start(station, band)];
    for (std::size_t t = 0; t < length; ++t) {
      row[t] *= scale;
      power[t] += row[t] * row[t];
    }
  }
}

void Correlations::trim(std::size_t station) {
  const auto length = static_cast<Lag>(shape_.samples);
  for (std::size_t row = 0; row <= squares(); ++row) {
    const double* values = &padded_[start(station, row)];
    double* sums = trimmed(station, row);
    sums[0] = loops_.dot(values, &padded_[start(station, mask())], shape_.samples);
    for (Lag lag = 1; lag <= reach_; ++lag) {
      sums[lag] = sums[lag - 1] - values[lag - 1];
      sums[-lag] = sums[1 - lag] - values[length - lag];
    }
  }
  for (Lag lag = -reach_; lag <= reach_; ++lag) {
    const auto shared = static_cast<double>(length - std::abs(lag));
    const double share = 1 / std::sqrt(shared);
    double& left = trimmed(station, squares())[lag];
    for (std::size_t band = 0; band < shape_.bands; ++band) {
      const double sum = trimmed(station, band)[lag] *= share;
      left -= sum * sum;
    }
    left = usable(left, shared) ? 1 / std::sqrt(left) : 0;
  }
}

bool Correlations::usable(double energy, double shared) const {
  return energy > 1e-9 && shared >= kLeastShared * static_cast<double>(shape_.samples);
}

void Correlations::add_products(std::size_t i, std::size_t own, std::size_t j, std::size_t other,
                                Lag reach, std::vector<double>& out) const {
  loops_.lagged_sums(&padded_[start(i, own)], &padded_[start(j, other)] - reach, shape_.samples,
                     out.size(), out.data());
}

void Correlations::clear(std::vector<double>& sums, Lag reach) {
  sums.assign(static_cast<std::size_t>(2 * reach) / kLagsAtOnce * kLagsAtOnce + kLagsAtOnce, 0);
}

std::span<const double> Correlations::correlate_whole(std::size_t i, std::size_t j, Lag reach) {
  clear(sums_[0], reach);
  double* product = sums_[0].data() + reach;
  for (std::size_t band = 0; band < shape_.bands; ++band) {
    add_products(i, band, j, band, reach, sums_[0]);
    const double* first = trimmed(i, band);
    const double* second = trimmed(j, band);
    for (Lag lag = -reach; lag <= reach; ++lag) product[lag] -= first[-lag] * second[lag];
  }
  const double* first = trimmed(i, squares());
  const double* second = trimmed(j, squares());
  for (Lag lag = -reach; lag <= reach; ++lag) product[lag] *= first[-lag] * second[lag];
  return {product - reach, product + reach + 1};
}

std::span<const double> Correlations::correlate(std::size_t i, std::size_t j, Lag reach) {
  const auto lags = static_cast<std::size_t>(2 * reach + 1);
  for (auto& sums : sums_) clear(sums, reach);
  auto& [shared, product, first_energy, second_energy, first, second] = sums_;
  add_products(i, mask(), j, mask(), reach, shared);
  add_products(i, squares(), j, mask(), reach, first_energy);
  add_products(i, mask(), j, squares(), reach, second_energy);
  for (std::size_t band = 0; band < shape_.bands; ++band) {
    clear(first, reach);
    clear(second, reach);
    add_products(i, band, j, band, reach, product);
    add_products(i, band, j, mask(), reach, first);
    add_products(i, mask(), j, band, reach, second);
    for (std::size_t k = 0; k < lags; ++k) {
      const double share = 1 / std::max(1.0, shared[k]);
      product[k] -= first[k] * second[k] * share;
      first_energy[k] -= first[k] * first[k] * share;
      second_energy[k] -= second[k] * second[k] * share;
    }
  }
  for (std::size_t k = 0; k < lags; ++k) {
    const bool varies = usable(first_energy[k], shared[k]) && usable(second_energy[k], shared[k]);
    product[k] = varies ? product[k] / std::sqrt(first_energy[k] * second_energy[k]) : 0;
  }
  return {product.data(), lags};
}

}  // namespace volcseis
