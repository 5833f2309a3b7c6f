// What a misfit asks of `TravelTimes`. It has a header of its own because the loops that are built
// for each CPU level read it, and those must not include the standard library.
#pragma once

#include <cstddef>

namespace volcseis {

// One receiver, with an element for each of the two quantities that the tables hold.
struct Query {
  std::size_t receiver;
  float observed[2];   // what `residuals` subtracts the quantity from
  std::size_t row[2];  // where in the output the answer goes
};

}  // namespace volcseis
