"""Tools for arrays: conversion, blocks, checks and derivatives."""
