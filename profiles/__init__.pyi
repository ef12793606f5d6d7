from .batches.run import batch as batch
from .catalog.catalog import Catalog as Catalog
from .live.view import LiveView as LiveView
from .session.session import Session as Session
from .shell.extension import load_ipython_extension as load_ipython_extension
from .shell.extension import unload_ipython_extension as unload_ipython_extension
