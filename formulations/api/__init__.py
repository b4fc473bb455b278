"""The public functions about one instance. Each hands its work to single/, or to members/ if the instance has any."""
