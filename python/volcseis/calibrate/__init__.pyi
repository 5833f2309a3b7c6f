# A line here registers a method: it becomes a public function and a command.
from ._coda import coda as coda
from ._corrections import corrections as corrections
from ._gains import gains as gains
from ._model import model as model
