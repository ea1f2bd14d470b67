"""The operating system: processes, files, the environment and asyncio's tasks."""
