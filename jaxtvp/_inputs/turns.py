"""Let one thread at a time read inputs.

pandas changes the process's warning filters for a moment in many common calls. Two threads that
do so at once can leave a filter behind for good.
"""

import threading

ONE_THREAD = threading.RLock()
